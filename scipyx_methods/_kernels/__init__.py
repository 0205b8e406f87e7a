"""Inner loops: compiled when the extensions load, otherwise their NumPy twins.

The twins are the readable statement of each kernel and the oracle that the tests hold the
compiled ones to. Setting the environment variable ``SCIPYX_METHODS_PURE`` selects the twins.
"""

import os
from importlib import import_module
from typing import TYPE_CHECKING

from . import twins

# The kernels, and the routine solver that is built on them. They are used all together or not at
# all, so that `COMPILED` has one meaning. None of them may import `kernels`, which comes after.
EXTENSIONS = [
    f"scipyx_methods.{name}"
    for name in (
        "_kernels._compiled",
        "_routine.door",
        "_routine.minimize._compiled",
        "_routine.root._compiled",
        "_routine.fit._compiled",
    )
]


def _load() -> tuple[object, str]:
    """The kernels, and if they are the twins, the reason."""
    if os.environ.get("SCIPYX_METHODS_PURE"):
        return twins, "SCIPYX_METHODS_PURE is set"
    try:
        compiled, *_ = map(import_module, EXTENSIONS)
    except (ImportError, TypeError, ValueError) as error:  # the last two: SciPy's C API differs
        if isinstance(error, ModuleNotFoundError) and error.name in EXTENSIONS:
            return twins, "they were not built. Install a C compiler and reinstall, or use a wheel"
        return twins, f"they failed to load with {error!r}. Reinstall to build them again"
    return compiled, ""


_loaded, WHY_NOT_COMPILED = _load()
if TYPE_CHECKING:
    kernels = twins
else:
    kernels = _loaded

COMPILED: bool = kernels is not twins

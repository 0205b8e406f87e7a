"""Inner loops: compiled when the extension loads, otherwise their NumPy twins.

The twins are the readable statement of each kernel and the oracle that the tests hold the
compiled ones to. Setting the environment variable ``SCIPYX_METHODS_PURE`` selects the twins.
"""

import os
from importlib import import_module
from typing import TYPE_CHECKING

from . import twins


def _load() -> tuple[object, str]:
    """The kernels, and if they are the twins, the reason."""
    if os.environ.get("SCIPYX_METHODS_PURE"):
        return twins, "SCIPYX_METHODS_PURE is set"
    try:
        return import_module("._compiled", __name__), ""
    except (ImportError, TypeError, ValueError) as error:  # the last two: SciPy's C API differs
        if isinstance(error, ModuleNotFoundError) and error.name == f"{__name__}._compiled":
            return twins, "they were not built. Install a C compiler and reinstall, or use a wheel"
        return twins, f"they failed to load with {error!r}. Reinstall to build them again"


_loaded, WHY_NOT_COMPILED = _load()
if TYPE_CHECKING:
    kernels = twins
else:
    kernels = _loaded

COMPILED: bool = kernels is not twins

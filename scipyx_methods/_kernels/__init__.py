"""Inner loops: compiled when the extension loads, otherwise their NumPy twins.

The twins are the readable statement of each kernel and the oracle that the tests hold the
compiled ones to. Setting the environment variable ``SCIPYX_METHODS_PURE`` selects the twins.
"""

import os
from importlib import import_module
from typing import TYPE_CHECKING

from . import twins


def _load() -> object:
    if os.environ.get("SCIPYX_METHODS_PURE"):
        return twins
    try:
        return import_module("._compiled", __name__)
    except (ImportError, TypeError, ValueError):  # the last two: SciPy's C signatures differ
        return twins


if TYPE_CHECKING:
    kernels = twins
else:
    kernels = _load()

COMPILED: bool = kernels is not twins

"""The facts about an installation that a bug report needs."""

import os
import platform
from importlib import metadata
from types import ModuleType

import numpy as np
import scipy

from .._kernels import WHY_NOT_COMPILED
from .._version import __version__

THREAD_VARIABLES = "OMP", "OPENBLAS", "MKL"


def _with_blas(library: ModuleType) -> str:
    try:
        blas = library.show_config(mode="dicts")["Build Dependencies"]["blas"]
    except (TypeError, KeyError):  # NumPy before 1.25 only prints
        return library.__version__
    return f"{library.__version__}, with {blas.get('name')} {blas.get('version')}"


def _installed(name: str) -> str:
    try:
        return metadata.version(name)
    except metadata.PackageNotFoundError:
        return "not installed"


def show_config() -> None:
    """Print the versions and settings that matter, to paste into a bug report.

    If the compiled kernels are not in use, it says why.

    Examples
    --------
    >>> from scipyx_methods import show_config
    >>> show_config()  # doctest: +ELLIPSIS
    scipyx_methods    ...
    Compiled kernels  ...
    """
    variables = (f"{name}_NUM_THREADS" for name in THREAD_VARIABLES)
    threads = [f"{name}={os.environ[name]}" for name in variables if name in os.environ]
    facts = {
        "scipyx_methods": __version__,
        "Compiled kernels": f"no: {WHY_NOT_COMPILED}" if WHY_NOT_COMPILED else "yes",
        "Python": f"{platform.python_version()} ({platform.python_implementation()})",
        "Platform": platform.platform(),
        "Threads": ", ".join([f"{os.cpu_count()} processors", *threads]),
        "NumPy": _with_blas(np),
        "SciPy": _with_blas(scipy),
        **{name: _installed(name) for name in ("qdldl", "matplotlib", "tqdm")},
    }
    for name, fact in facts.items():
        print(f"{name:<18}{fact}")

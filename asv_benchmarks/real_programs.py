"""Other libraries' own tests, run with SciPy's solvers and then with `scipyx_methods.optimize`.

    python asv_benchmarks/real_programs.py [LIBRARY ...]

This file is also the pytest plugin that puts the module in SciPy's place and counts the calls of
each function that a solver is given. A solver's time includes those calls. Only the tests that
reach a solver are run the second time, and only those that pass both times are compared.
"""

import json
import os
import subprocess
import sys
import tempfile
from functools import wraps
from importlib.util import find_spec
from pathlib import Path
from time import process_time

import numpy as np

SUITES = {
    "sklearn": """linear_model.tests.test_logistic linear_model.tests.test_huber linear_model._glm
        gaussian_process.tests.test_gpr gaussian_process.tests.test_gpc neighbors.tests.test_nca
        neural_network.tests.test_mlp tests.test_calibration""",
    "statsmodels": """discrete.tests.test_discrete discrete.tests.test_count_model miscmodels
        base.tests.test_optimize regression.tests.test_lme duration tsa.holtwinters
        tsa.arima.tests.test_model tsa.statespace.tests.test_structural""",
    "arch": "tests.univariate.test_mean tests.univariate.test_recursions",
    "astropy": """modeling.tests.test_fitters modeling.tests.test_constraints
        modeling.tests.test_models""",
    "colour": """temperature colorimetry.tests.test_dominant recovery.tests.test_jakob2019
        recovery.tests.test_meng2015 characterisation.tests.test_aces_it""",
}
FUNCTIONS = ("jac", "hess", "hessp", "fprime", "fhess", "fhess_p", "Dfun")
records = {}  # by test: whether it passed, the calls, and the seconds
running = {"record": [True, 0, 0.0], "depth": 0}


def counted(function):
    if not callable(function) or hasattr(function, "matvec"):
        return function

    @wraps(function)
    def call(*args, **kwargs):
        running["record"][1] += 1
        return function(*args, **kwargs)

    return call


def watched(solver):
    @wraps(solver)
    def solve(*args, **kwargs):
        args = [*map(counted, args[:1]), *args[1:]]
        for key in kwargs.keys() & {"fun", "func", "f", *FUNCTIONS}:
            kwargs[key] = counted(kwargs[key])
        running["depth"], start = running["depth"] + 1, process_time()
        try:
            return solver(*args, **kwargs)
        finally:
            running["depth"] -= 1
            running["record"][2] += 0.0 if running["depth"] else process_time() - start

    return solve


def pytest_runtest_logstart(nodeid):
    running["record"] = records[nodeid] = [True, 0, 0.0]


def pytest_runtest_logreport(report):
    records[report.nodeid][0] &= not report.failed


def pytest_collection_modifyitems(items):
    """A fixture that several tests share counts for the first, so whole classes are kept."""
    if (earlier := os.environ.get("REAL_EARLIER")) is not None:
        reached = {
            name for name, (_, calls, _) in json.loads(Path(earlier).read_text()).items() if calls
        }
        classes = {item.cls for item in items if item.nodeid in reached} - {None}
        items[:] = [item for item in items if item.nodeid in reached or item.cls in classes]


def pytest_sessionfinish():
    Path(os.environ["REAL_RECORDS"]).write_text(json.dumps(records))


def substitute(ours):
    """Before the library is imported, as it may import the functions by name."""
    import scipy.optimize

    from scipyx_methods import optimize

    for name in optimize.__all__:
        if getattr(optimize, name) is not getattr(scipy.optimize, name):
            setattr(
                scipy.optimize, name, watched(getattr(optimize if ours else scipy.optimize, name))
            )


def run(library, folder, earlier=None):
    """The records of one run. With the path of `earlier` ones, it is that of our module."""
    path = Path(folder, f"{library}.{'ours' if earlier else 'scipy'}.json")
    more = {"REAL_RECORDS": str(path), "OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
    more |= {"PYTHONPATH": os.pathsep.join([str(Path(__file__).parent), *sys.path[1:]])}
    more |= {"REAL_EARLIER": str(earlier)} if earlier else {}
    targets = [f"{library}.{name}" for name in SUITES[library].split()]
    command = [sys.executable, "-m", "pytest", "-q", "-p", "real_programs", "--pyargs", *targets]
    with path.with_suffix(".log").open("w") as log:
        subprocess.run(command, cwd=folder, env=os.environ | more, stdout=log, stderr=log)
    return path


def compare(theirs, ours):
    """The tests that reach a solver, those that newly fail, and the ratios of calls and of time."""
    theirs, ours = (json.loads(Path(path).read_text()) for path in (theirs, ours))
    passed = [name for name in ours if theirs.get(name, [False])[0]]
    both = [name for name in passed if ours[name][0] and ours[name][1] and theirs[name][1]]
    mine, peer = (np.array([side[name][1:] for name in both]) for side in (ours, theirs))
    calls = np.exp(np.log(mine[:, 0] / peer[:, 0]).mean())
    failed = [name for name in passed if not ours[name][0]]
    return len(passed), failed, calls, *mine.sum(axis=0) / peer.sum(axis=0)


def measure(library):
    if find_spec(library) is None:
        raise NotImplementedError(library)
    with tempfile.TemporaryDirectory() as folder:
        theirs = run(library, folder)
        return compare(theirs, run(library, folder, theirs))


if __name__ == "__main__":
    for library in sys.argv[1:] or SUITES:
        tests, failed, calls, all_calls, time = measure(library)
        print(
            f"{library}: {tests} tests, calls {calls:.2f} ({all_calls:.2f} in all), time {time:.2f}"
        )
        print(*(f"  newly fails: {name}" for name in failed), sep="\n")
elif "REAL_RECORDS" in os.environ:
    substitute("REAL_EARLIER" in os.environ)

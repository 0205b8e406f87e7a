"""`root` with no Jacobian on the square systems of the CUTEst sample, against MINPACK's hybr."""

import sys
import warnings
from pathlib import Path

import numpy as np

import scipyx_methods as sx

MAX_CALLS, SOLVED = 5000, 1e-6


def run(p, solver):
    """Whether it solved the system, whether it said so, and its calls."""
    calls = 0

    def counted(x):
        nonlocal calls
        calls += 1
        if calls > MAX_CALLS:
            raise TimeoutError
        return p.r(x)

    try:
        with warnings.catch_warnings(action="ignore"):
            result = sx.root(counted, p.x0, method=None if solver == "root" else solver)
    except TimeoutError:
        return False, False, calls
    return np.abs(p.r(result.x)).max() <= SOLVED, result.success, calls


class SquareSample:
    params, param_names = ("root", "hybr"), ("solver",)
    timeout = 600

    def setup_cache(self):
        sys.path.append(str(Path(__file__).parents[1]))  # asv loads only this folder
        try:
            from cutest.sample import NAMES
            from cutest.sif import Problem

            problems = [Problem(name) for name in NAMES["residuals"].split()]
        except ImportError:
            return {}
        square = [p for p in problems if p.r(p.x0).size == p.x0.size]
        return {solver: np.array([run(p, solver) for p in square]) for solver in self.params}

    def setup(self, runs, solver):
        if not runs:
            raise NotImplementedError("optiprofiler is not installed")

    def track_solved(self, runs, solver):
        return int(runs[solver][:, 0].sum())

    def track_false_successes(self, runs, solver):
        return int((runs[solver][:, 1] > runs[solver][:, 0]).sum())

    def track_false_failures(self, runs, solver):
        return int((runs[solver][:, 1] < runs[solver][:, 0]).sum())

    def track_calls(self, runs, solver):
        """The geometric mean over the systems that both solve."""
        both = np.all([own[:, 0] for own in runs.values()], axis=0)
        return round(float(np.exp(np.log(runs[solver][both, 2]).mean())), 1)

"""Run solvers on the sample, each run in its own process, and judge them from x alone."""

import multiprocessing
import os
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from benchmarks import galahad_peer
from scipy.optimize import Bounds, minimize

import scipyx_methods as sx

from .sample import NAMES
from .sif import Problem

GTOL, MAXITER, MAX_CALLS = 1e-6, 2000, 20_000
SECONDS = 120  # a backstop: some peers hang
SOLVERS = {
    "unconstrained": "cubic_newton trust_region nonmonotone_newton TRU ARC trust-exact "
    "bfgs lbfgs BFGS L-BFGS-B",
    "bounds": "cubic_newton TRB lbfgs L-BFGS-B",
    "residuals": "levenberg_marquardt modified_gauss_newton trf lm",
}


def _solve(solver, p, counted):
    f, g, H, r, J = (
        counted(getattr(p, name), slot) for name, slot in zip("fgHrJ", (0, 1, 2, 0, 1), strict=True)
    )
    if p.equations:
        return sx.least_squares(r, p.x0, J, method=solver)
    if solver in galahad_peer.NAMES:
        box = (p.lower, p.upper) if solver == "TRB" else ()
        return galahad_peer.solve(solver, f, g, H, p.x0, GTOL, MAXITER, box)
    options = {"gtol": GTOL, "maxiter": MAXITER} | (
        {"ftol": 0, "maxfun": 10**9} if solver == "L-BFGS-B" else {}
    )
    bounds = Bounds(p.lower, p.upper) if np.isfinite([p.lower, p.upper]).any() else None
    return minimize(f, p.x0, (), getattr(sx, solver, solver), g, H, bounds=bounds, options=options)


def _stationary(p, x, f):
    """A projected gradient of 1e-5, or a Newton step that would gain 1e-8 of f."""
    g = p.g(x)
    projected = x - np.clip(x - g, p.lower, p.upper)
    free = np.where(g > 0, x - p.lower, p.upper - x) > 1e-8
    if np.abs(np.where(free, g, projected)).max() <= 1e-5:
        return True
    try:
        half = np.linalg.solve(np.linalg.cholesky(p.H(x)[free][:, free]), g[free])
    except np.linalg.LinAlgError:
        return False
    return bool(half @ half / 2 <= 1e-8 * abs(f) + 1e-14)


def _child(solver, p, pipe):
    warnings.simplefilter("ignore")
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    calls = [0, 0, 0]

    def counted(function, slot):
        def call(x):
            calls[slot] += 1
            if calls[slot] > MAX_CALLS:
                os._exit(0)  # an exception cannot pass through a Fortran solver
            return function(np.asarray(x, float))

        return call

    try:
        result = _solve(solver, p, counted)
    except (ValueError, np.linalg.LinAlgError):
        return
    f = float(p.f(result.x))
    if np.isfinite(f):
        facts = {"f": f, "claimed": bool(result.success), "calls": calls}
        pipe.send(facts | {"stationary": _stationary(p, result.x, f)})


def attempt(solver, p, child=_child):
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)
    process = context.Process(target=child, args=(solver, p, sender))
    process.start()
    sender.close()
    try:
        return receiver.recv() if receiver.poll(SECONDS) else None
    except EOFError:
        return None
    finally:
        process.kill()
        process.join()


def _all_solvers(kind, name):
    p, unfinished = Problem(name), {"f": np.inf, "claimed": False, "stationary": False}
    runs = {solver: attempt(solver, p) or dict(unfinished) for solver in SOLVERS[kind].split()}
    least = min(run["f"] for run in runs.values())
    for run in runs.values():
        run["lowest"] = bool(run["f"] <= least + 1e-6 * abs(least) + 1e-10)
    confirmed = any(run["lowest"] and run["stationary"] for run in runs.values())
    for run in runs.values():
        run["solved"] = run["stationary"] or (run["lowest"] and confirmed)
    return runs


def run_sample(kind):
    """For each problem, what each solver did."""
    names = NAMES[kind].split()
    with ProcessPoolExecutor() as pool:
        return dict(zip(names, pool.map(_all_solvers, [kind] * len(names), names), strict=True))

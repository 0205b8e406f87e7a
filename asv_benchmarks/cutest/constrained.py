"""The sample with general constraints. Runs are judged from x alone."""

import os
import warnings
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from copy import copy
from time import process_time

import numpy as np
from scipy.optimize import Bounds, NonlinearConstraint, minimize, nnls

import scipyx_methods as sx

from . import nlp_peers
from .runs import MAXITER, attempt
from .sample import NAMES
from .sif import Problem

GROUPS = {
    "Hessians": ["cubic_newton", "Ipopt", "Uno", "trust-constr"],
    "gradients": ["bfgs", "Ipopt", "SLSQP"],
    "values only": ["bfgs", "SLSQP"],
}
SECONDS = 20  # of the processor, for one run


class Constrained:
    """``f`` over ``lower <= x <= upper`` and ``cl <= c <= cu``."""

    def __init__(self, name):
        own, rows = Problem(name, objective=True), Problem(name)
        self.x0, self.lower, self.upper = own.x0, own.lower, own.upper
        self.f, self.g, self.H = own.f, own.g, own.H
        self.c, self.J, self.Hc = rows.r, rows.J, rows.weighted_hessian
        limits = np.array([np.ravel(rows.sif.clower), np.ravel(rows.sif.cupper)], float)
        self.cl, self.cu = np.where(abs(limits) < 1e20, limits, [[-np.inf], [np.inf]])

    def block(self, rows, group):
        """SLSQP wants equalities and inequalities apart."""
        spread = np.eye(rows.size)[rows]
        return NonlinearConstraint(
            lambda x: self.c(x)[rows],
            self.cl[rows],
            self.cu[rows],
            "2-point" if group == "values only" else lambda x: self.J(x)[rows],
            (lambda x, y: self.Hc(x, y @ spread)) if group == "Hessians" else None,
        )

    def facts(self, x):
        """f, the violation, and the relative residual that multipliers of the right sign leave."""
        g, normals = self.g(x), np.vstack([self.J(x), np.eye(x.size)])
        values, normals = np.r_[self.c(x), x], np.vstack([normals, -normals])
        room = np.r_[values - np.r_[self.cl, self.lower], np.r_[self.cu, self.upper] - values]
        facts = {"f": self.f(x), "violation": max(-room.min(), 0.0), "residual": np.inf}
        active = normals[room <= 1e-6 * np.maximum(abs(normals) @ abs(x), 1)]
        active = np.vstack([active / (np.linalg.norm(active, axis=1)[:, None] + 1e-300), 0 * g])
        with suppress(ValueError, RuntimeError):
            left = g - nnls(active.T, g, maxiter=10_000)[0] @ active
            facts["residual"] = abs(left).max() / max(abs(g).max(), 1)
        return facts


def _solve(group, solver, p):
    if solver == "Ipopt":
        return nlp_peers.ipopt(p, group == "Hessians", MAXITER)
    if solver == "Uno":
        return nlp_peers.uno(p)
    equal, tight = p.cl == p.cu, (group, solver) == ("gradients", "SLSQP")
    result = minimize(
        p.f,
        p.x0,
        method=getattr(sx, solver, solver),
        jac=None if group == "values only" else p.g,
        hess=p.H if group == "Hessians" else None,
        bounds=Bounds(p.lower, p.upper) if np.isfinite([p.lower, p.upper]).any() else None,
        constraints=[p.block(rows, group) for rows in (equal, ~equal) if rows.any()],
        options={"maxiter": MAXITER} | ({"ftol": 1e-10} if tight else {}),
    )
    return result.x, result.success


def _child(key, p, pipe):
    warnings.simplefilter("ignore")
    for stream in 1, 2:
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
    points, latest, spent, view = [0, 0, 0], {}, [0.0], copy(p)

    def metered(name, order):
        """The objective and the rows at one point are one call."""

        def call(x, *weights):
            began, at = process_time(), np.array(x, float)
            if began > start + SECONDS:
                os._exit(0)
            points[order] += latest.get(order) != at.tobytes()
            latest[order] = at.tobytes()
            if weights or latest.get(name, [None])[0] != latest[order]:
                latest[name] = latest[order], getattr(p, name)(at, *weights)
            spent[0] += process_time() - began
            return copy(latest[name][1])

        return call

    for name, order in {"f": 0, "c": 0, "g": 1, "J": 1, "H": 2, "Hc": 2}.items():
        setattr(view, name, metered(name, order))
    start = process_time()
    with suppress(ArithmeticError, ValueError, RuntimeError):
        x, claimed = _solve(*key, view)
        costs = [*points[:2], 1e3 * (process_time() - start - spent[0])]
        pipe.send(p.facts(x) | {"claimed": bool(claimed), "costs": costs})


def _all_solvers(name):
    p, unfinished = Constrained(name), {"f": np.inf, "violation": np.inf, "claimed": False}
    keys = [(group, solver) for group, solvers in GROUPS.items() for solver in solvers]
    runs = {key: attempt(key, p, _child) or dict(unfinished) for key in keys}
    peers = [run for (_, solver), run in runs.items() if solver not in sx.__all__]
    least = min((run["f"] for run in peers if run["violation"] <= 1e-8), default=np.nan)
    for run in runs.values():
        low = run["f"] <= least + 1e-6 * max(abs(least), 1)
        run["solved"] = bool(run["violation"] <= 1e-6 and (low or run["residual"] <= 1e-5))
    return runs


def run_sample():
    """For each problem, what each solver of each group did."""
    warm = Constrained("HS71")
    with warnings.catch_warnings(action="ignore"):  # so that no run pays for imports
        for group, solvers in GROUPS.items():
            for solver in solvers:
                _solve(group, solver, warm)
    with ProcessPoolExecutor() as pool:
        return list(pool.map(_all_solvers, NAMES["constrained"].split()))

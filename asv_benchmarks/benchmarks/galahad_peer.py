"""GALAHAD's solvers, with dense factorisations, from the optional `galahad-optrove` package."""

from importlib import import_module

import numpy as np
from scipy.optimize import OptimizeResult

NAMES = ("ARC", "TRU", "TRB")


def load(name):
    try:
        return import_module(f"galahad.{name.lower()}")
    except ImportError:
        raise NotImplementedError("galahad-optrove is not installed") from None  # asv skips it


def solve(name, fun, jac, hess, x0, gtol, maxiter, box=()):
    solver = load(name)
    options, test = solver.initialize(), "stop_pg" if name == "TRB" else "stop_g"
    options |= {f"{test}_absolute": gtol, f"{test}_relative": 0.0, "maxit": maxiter}
    options |= {"subproblem_direct": True, "norm": -1, "alive_unit": 0}
    # The Fortran side reads these names with their trailing blank.
    dense = {"symmetric_linear_solver": "sytr ", "definite_linear_solver": "potr "}
    options["rqs_options" if name == "ARC" else "trs_options"].update(dense)
    n, lower = x0.size, np.tril_indices(x0.size)
    solver.load(n, "coordinate", lower[0].size, *lower, None, options)
    x = solver.solve(n, lower[0].size, *box, x0.copy(), fun, jac, lambda x: hess(x)[lower])[0]
    facts = solver.information()
    solver.terminate()
    counts = {"nfev": facts["f_eval"], "njev": facts["g_eval"], "nhev": facts["h_eval"]}
    return OptimizeResult(x=x, fun=facts["obj"], success=facts["status"] == 0, **counts)

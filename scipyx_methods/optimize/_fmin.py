"""The older functions, which give tuples. Arguments that only tune SciPy's steps are not used."""

from __future__ import annotations  # so that `help` shows the names of types

import inspect
from collections.abc import Callable, Sized
from functools import wraps
from math import inf
from typing import Any, ParamSpec

import numpy as np
import scipy.optimize
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from .._typing import EPS, Function
from ._meanings import ROOT_EPS
from ._minimize import minimize

P = ParamSpec("P")
USUAL_GTOL = 1e-5  # SciPy's default, which hosts pass on. It is not enough without the estimate


def _solve(
    method: str, fun: Function, x0: Any, args: Any, callback: Any, options: Any, **more: Any
) -> OptimizeResult:
    return minimize(
        fun, np.ravel(x0), tuple(args), method, callback=callback, options=options, **more
    )


def _limit(given: int | None, default: int) -> int | None:
    """SciPy's default limits do not apply."""
    return None if given == default else given


def _output(result: OptimizeResult, fields: Any, retall: Any) -> Any:
    """x alone, or with these fields and then the iterates."""
    names = ["x", *(fields or "").split(), *["allvecs"] * bool(retall)]
    return tuple(result[name] for name in names) if len(names) > 1 else result.x


def fmin(
    func: Function,
    x0: ArrayLike,
    args: Any = (),
    xtol: float = 0.0001,
    ftol: float = 0.0001,
    maxiter: int | None = None,
    maxfun: int | None = None,
    full_output: Any = 0,
    disp: Any = 1,
    retall: Any = 0,
    callback: Function | None = None,
    initial_simplex: Any = None,
) -> Any:
    """`scipy.optimize.fmin`, by our solvers."""
    options: dict[str, Any] = dict(
        xatol=xtol, fatol=ftol, maxiter=maxiter, maxfev=maxfun, disp=disp
    )
    options |= dict(return_all=retall, initial_simplex=initial_simplex)
    result = _solve("Nelder-Mead", func, x0, args, callback, options)
    return _output(result, full_output and "fun nit nfev status", retall)


def fmin_powell(
    func: Function,
    x0: ArrayLike,
    args: Any = (),
    xtol: float = 0.0001,
    ftol: float = 0.0001,
    maxiter: int | None = None,
    maxfun: int | None = None,
    full_output: Any = 0,
    disp: Any = 1,
    retall: Any = 0,
    callback: Function | None = None,
    direc: Any = None,
) -> Any:
    """`scipy.optimize.fmin_powell`, by our solvers."""
    options: dict[str, Any] = dict(xtol=xtol, ftol=ftol, maxiter=maxiter, maxfev=maxfun, disp=disp)
    options |= dict(return_all=retall, direc=direc)
    result = _solve("Powell", func, x0, args, callback, options)
    return _output(result, full_output and "fun direc nit nfev status", retall)


def fmin_cg(
    f: Function,
    x0: ArrayLike,
    fprime: Function | None = None,
    args: Any = (),
    gtol: float = USUAL_GTOL,
    norm: float = inf,
    epsilon: float = ROOT_EPS,
    maxiter: int | None = None,
    full_output: Any = 0,
    disp: Any = 1,
    retall: Any = 0,
    callback: Function | None = None,
    c1: float = 0.0001,
    c2: float = 0.4,
) -> Any:
    """`scipy.optimize.fmin_cg`, by our solvers."""
    options: dict[str, Any] = dict(
        gtol=None if gtol == USUAL_GTOL else gtol,
        norm=norm,
        eps=epsilon,
        maxiter=maxiter,
        disp=disp,
        return_all=retall,
    )
    result = _solve("CG", f, x0, args, callback, options, jac=fprime)
    return _output(result, full_output and "fun nfev njev status", retall)


def fmin_bfgs(
    f: Function,
    x0: ArrayLike,
    fprime: Function | None = None,
    args: Any = (),
    gtol: float = USUAL_GTOL,
    norm: float = inf,
    epsilon: float = ROOT_EPS,
    maxiter: int | None = None,
    full_output: Any = 0,
    disp: Any = 1,
    retall: Any = 0,
    callback: Function | None = None,
    xrtol: float = 0,
    c1: float = 0.0001,
    c2: float = 0.9,
    hess_inv0: Any = None,
) -> Any:
    """`scipy.optimize.fmin_bfgs`, by our solvers."""
    options: dict[str, Any] = dict(
        gtol=None if gtol == USUAL_GTOL else gtol,
        norm=norm,
        eps=epsilon,
        maxiter=maxiter,
        disp=disp,
        return_all=retall,
        xrtol=xrtol,
        hess_inv0=hess_inv0,
    )
    result = _solve("BFGS", f, x0, args, callback, options, jac=fprime)
    return _output(result, full_output and "fun jac hess_inv nfev njev status", retall)


def fmin_ncg(
    f: Function,
    x0: ArrayLike,
    fprime: Function | None,
    fhess_p: Function | None = None,
    fhess: Function | None = None,
    args: Any = (),
    avextol: float = 1e-05,
    epsilon: float = ROOT_EPS,
    maxiter: int | None = None,
    full_output: Any = 0,
    disp: Any = 1,
    retall: Any = 0,
    callback: Function | None = None,
    c1: float = 0.0001,
    c2: float = 0.9,
) -> Any:
    """`scipy.optimize.fmin_ncg`, by our solvers."""
    options: dict[str, Any] = dict(
        xtol=avextol, eps=epsilon, maxiter=maxiter, disp=disp, return_all=retall
    )
    result = _solve(
        "Newton-CG", f, x0, args, callback, options, jac=fprime, hess=fhess, hessp=fhess_p
    )
    return _output(result, full_output and "fun nfev njev nhev status", retall)


def _in_scipys_order(function: Callable[P, Any]) -> Callable[P, Any]:
    """SciPy 1.18 has dropped two arguments from the middle, so later ones have other positions."""
    theirs = inspect.signature(getattr(scipy.optimize, function.__name__)).parameters
    own = inspect.signature(function).parameters.values()
    parameters = [p if p.name in theirs else p.replace(kind=p.KEYWORD_ONLY) for p in own]
    signature = inspect.Signature(sorted(parameters, key=lambda p: p.kind))

    @wraps(function)
    def call(*args: Any, **kwargs: Any) -> Any:
        return function(**signature.bind(*args, **kwargs).arguments)  # type: ignore[call-arg]

    call.__signature__ = signature  # type: ignore[attr-defined]
    return function if len(theirs) == len(own) else call


@_in_scipys_order
def fmin_l_bfgs_b(
    func: Function,
    x0: ArrayLike,
    fprime: Function | None = None,
    args: Any = (),
    approx_grad: Any = 0,
    bounds: Any = None,
    m: int = 10,
    factr: float = 10000000.0,
    pgtol: float = USUAL_GTOL,
    epsilon: float = 1e-08,
    iprint: Any = None,
    maxfun: int | None = 15000,
    maxiter: int | None = 15000,
    disp: Any = None,
    callback: Function | None = None,
    maxls: int = 20,
) -> Any:
    """`scipy.optimize.fmin_l_bfgs_b`, by our solvers."""
    options: dict[str, Any] = dict(
        ftol=factr * EPS,
        gtol=None if pgtol == USUAL_GTOL else pgtol,
        eps=epsilon,
        maxfun=_limit(maxfun, 15000),
        maxiter=_limit(maxiter, 15000),
    )
    jac = None if approx_grad else True if fprime is None else fprime
    result = _solve("L-BFGS-B", func, x0, args, callback, options, jac=jac, bounds=bounds)
    names = dict(grad="jac", task="message", funcalls="nfev", nit="nit", warnflag="status")
    return result.x, result.fun, {key: result[field] for key, field in names.items()}


def fmin_tnc(
    func: Function,
    x0: ArrayLike,
    fprime: Function | None = None,
    args: Any = (),
    approx_grad: Any = 0,
    bounds: Any = None,
    epsilon: float = 1e-08,
    scale: Any = None,
    offset: Any = None,
    messages: int = 15,
    maxCGit: int = -1,
    maxfun: int | None = None,
    eta: int = -1,
    stepmx: int = 0,
    accuracy: int = 0,
    fmin: int = 0,
    ftol: float = -1,
    xtol: float = -1,
    pgtol: float = -1,
    rescale: int = -1,
    disp: Any = None,
    callback: Function | None = None,
) -> Any:
    """`scipy.optimize.fmin_tnc`, by our solvers."""
    options: dict[str, Any] = dict(ftol=ftol, xtol=xtol, gtol=pgtol, eps=epsilon, maxfun=maxfun)
    jac = None if approx_grad else True if fprime is None else fprime
    result = _solve("TNC", func, x0, args, callback, options, jac=jac, bounds=bounds)
    return result.x, result.nfev, result.status


def fmin_slsqp(
    func: Function,
    x0: ArrayLike,
    eqcons: Any = (),
    f_eqcons: Any = None,
    ieqcons: Any = (),
    f_ieqcons: Any = None,
    bounds: Any = (),
    fprime: Function | None = None,
    fprime_eqcons: Any = None,
    fprime_ieqcons: Any = None,
    args: Any = (),
    iter: int = 100,
    acc: float = 1e-06,
    iprint: int = 1,
    disp: Any = None,
    full_output: Any = 0,
    epsilon: float = ROOT_EPS,
    callback: Function | None = None,
) -> Any:
    """`scipy.optimize.fmin_slsqp`, by our solvers."""
    iprint = iprint if disp is None else disp
    options: dict[str, Any] = dict(
        maxiter=_limit(iter, 100), ftol=acc, iprint=iprint, disp=iprint != 0, eps=epsilon
    )
    given = [("eq", c, None) for c in eqcons] + [("eq", f_eqcons, fprime_eqcons)]
    given += [("ineq", c, None) for c in ieqcons] + [("ineq", f_ieqcons, fprime_ieqcons)]
    rows = [dict(type=kind, fun=c, jac=jac, args=args) for kind, c, jac in given if c]
    bounds = bounds if bounds is not None and len(bounds) else None
    result = _solve(
        "SLSQP", func, x0, args, callback, options, jac=fprime, bounds=bounds, constraints=rows
    )
    return _output(result, full_output and "fun nit status message", False)


def fmin_cobyla(
    func: Function,
    x0: ArrayLike,
    cons: Any,
    args: Any = (),
    consargs: Any = None,
    rhobeg: float = 1.0,
    rhoend: float = 0.0001,
    maxfun: int | None = 1000,
    disp: Any = None,
    catol: float = 0.0002,
    *,
    callback: Function | None = None,
) -> Any:
    """`scipy.optimize.fmin_cobyla`, by our solvers."""
    cons = cons if isinstance(cons, Sized) else [cons]
    if not all(map(callable, cons)):
        raise TypeError(
            "cons must be a sequence of callable functions or a single callable function."
        )
    rows = [dict(type="ineq", fun=c, args=args if consargs is None else consargs) for c in cons]
    options: dict[str, Any] = dict(
        rhobeg=rhobeg, tol=rhoend, maxiter=_limit(maxfun, 1000), disp=disp, catol=catol
    )
    result = _solve("COBYLA", func, x0, args, callback, options, constraints=rows)
    if disp and not result.success:
        print(f"COBYLA failed to find a solution: {result.message}")
    return result.x

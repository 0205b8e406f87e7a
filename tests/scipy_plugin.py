"""A pytest plugin that aims SciPy's own tests of `minimize`, `fsolve` and `leastsq` at our methods.

PYTHONPATH=tests pytest -p scipy_plugin --pyargs scipy.optimize.tests.test_optimize

The environment variable ONLY_TESTS may list the test functions to run, each as ``name`` or as
``Class::name``. The run fails if one of them selects nothing, or if a selected function never
reaches one of our methods, since it would then pass whatever they did.
"""

import functools
import os

import pytest
import scipy.optimize

import scipyx_methods as sx

STAND_INS = {
    "powell": sx.lbfgs,
    "cg": sx.conjugate_gradient,
    "bfgs": sx.bfgs,
    "l-bfgs-b": sx.lbfgs,
    "tnc": sx.lbfgs,
    "slsqp": sx.bfgs,
    "newton-cg": sx.newton,
    "dogleg": sx.regularized_newton,
    "trust-ncg": sx.trust_region,
    "trust-krylov": sx.nonmonotone_newton,
    "trust-exact": sx.cubic_newton,
    "trust-constr": sx.cubic_newton,
}
# Its tests take 0 and 3 for failures, and 1 and 2 for stopping rules that our default is not.
TRUST_CONSTR_CODES = {sx.Status.CONVERGED: 4, sx.Status.BUDGET_REACHED: 0}

calls = []  # of our methods, in the test that is running
reached = {}  # by test function, over all its parameters
unmatched = []


def counted(method):
    def run(*args, **options):
        calls.append(method)
        return method(*args, **options)

    return run


def as_fmin(method):
    """A stand-in for `fmin_bfgs`, `fmin_cg` or `fmin_ncg`. They return only x by default."""

    def fmin(f, x0, fprime=None, args=(), *, epsilon=None, **options):
        return counted(method)(f, x0, args, jac=fprime, eps=epsilon, **options).x

    return fmin


def fmin_l_bfgs_b(func, x0, fprime=None, args=(), approx_grad=False, **options):
    jac = None if approx_grad else fprime or True
    result = counted(sx.lbfgs)(func, x0, args, jac=jac, **options)
    return result.x, result.fun, {"grad": result.jac, "funcalls": result.nfev, "nit": result.nit}


def fmin_slsqp(func, x0, eqcons=(), f_eqcons=None, ieqcons=(), f_ieqcons=None, bounds=(), **more):
    args = more.get("args", ())
    rows = [{"type": "eq", "fun": c} for c in eqcons] + [
        {"type": "ineq", "fun": c} for c in ieqcons
    ]
    for kind, c, jac in ("eq", f_eqcons, "fprime_eqcons"), ("ineq", f_ieqcons, "fprime_ieqcons"):
        rows += [{"type": kind, "fun": c, "jac": more.get(jac)}] if c else []
    result = counted(sx.bfgs)(
        func,
        x0,
        args,
        jac=more.get("fprime"),
        bounds=bounds if len(bounds) else None,
        constraints=[row | {"args": args} for row in rows],
        callback=more.get("callback"),
    )
    full = result.x, result.fun, result.nit, result.status, result.message
    return full if more.get("full_output") else result.x


def pytest_configure():
    original = scipy.optimize.minimize

    @functools.wraps(original)
    def minimize(fun, x0, args=(), method=None, *rest, **keywords):
        name = "bfgs" if method is None else method
        if isinstance(name, str) and name.lower() in STAND_INS:
            method = counted(STAND_INS[name.lower()])
        result = original(fun, x0, args, method, *rest, **keywords)
        if name == "trust-constr":  # its tests read its own codes
            result.status = TRUST_CONSTR_CODES.get(result.status, 3)
        return result

    scipy.optimize.minimize = minimize
    scipy.optimize.fmin_bfgs = as_fmin(sx.bfgs)
    scipy.optimize.fmin_cg = as_fmin(sx.conjugate_gradient)
    scipy.optimize.fmin_ncg = as_fmin(sx.newton)
    scipy.optimize.fmin_l_bfgs_b = fmin_l_bfgs_b
    scipy.optimize.fmin_slsqp = fmin_slsqp
    scipy.optimize.fsolve, scipy.optimize.leastsq = counted(sx.fsolve), counted(sx.leastsq)


def names(item):
    return {item.originalname, f"{item.parent.name}::{item.originalname}"}


def pytest_collection_modifyitems(items):
    for module in {item.module for item in items if hasattr(item.module, "leastsq")}:
        module.leastsq = scipy.optimize.leastsq  # it was imported from a private module
    if wanted := set(os.environ.get("ONLY_TESTS", "").split()):
        items[:] = [item for item in items if names(item) & wanted]
        unmatched.extend(sorted(wanted.difference(*map(names, items))))


def pytest_runtest_logfinish(location):
    function = f"{os.path.basename(location[0])}::{location[2].partition('[')[0]}"
    reached[function] = reached.get(function, False) or bool(calls)
    calls.clear()


def complaints():
    idle = [f"{name} never reaches one of our methods" for name, hit in reached.items() if not hit]
    return idle + [f"{name} selects no test" for name in unmatched]


def pytest_sessionfinish(session):
    if complaints():
        session.exitstatus = pytest.ExitCode.TESTS_FAILED


def pytest_terminal_summary(terminalreporter):
    for complaint in complaints():
        terminalreporter.write_line(f"FAILED {complaint}", red=True)

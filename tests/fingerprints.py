"""Shows that a change leaves every iterate as it was. It is a tool, and not a test.

    python tests/fingerprints.py save before.json [PART ...]
    python tests/fingerprints.py check before.json [PART ...]

For each solve it hashes the points given to the user's functions, and keeps the fields and the
message of the result. Rounding must match too, so compare on one machine and one build, and once
more with SCIPYX_METHODS_PURE=1. The solves cover every hand-over between stages.
"""

import hashlib
import json
import sys
import warnings
from functools import partial, wraps
from itertools import product

import numpy as np
import support
from hock_schittkowski import PROBLEMS
from scipy import sparse
from scipy.optimize import LinearConstraint, NonlinearConstraint, rosen, rosen_der, rosen_hess
from support import FITTERS, METHODS, OBSERVED, TIMES, decay, misfit, misfit_jac

import scipyx_methods as sx


def _minimize(method, fun, x0, jac=None, hess=None, rows=(), bounds=None, **options):
    def solve(seen):
        constraints = [
            {**row, "fun": seen(row["fun"])} if type(row) is dict else row for row in rows
        ]
        given = (f and seen(f) for f in (jac, hess))
        return sx.minimize(
            seen(fun), x0, (), method, *given, None, bounds, constraints, options=options
        )

    return solve


def _front(front, fun, *args, **options):
    return lambda seen: front(seen(fun), *args, **options)


def _failing(fun, after, error=RuntimeError):
    def make(seen):
        calls = iter(range(after))

        @wraps(fun)
        def failing(*args):
            if next(calls, None) is None:
                raise error
            return fun(*args)

        return seen(failing)

    return make


def _row(kind, fun):
    return {"type": kind, "fun": fun}


def unconstrained():
    def noisy(x):
        return rosen(x) + 1 + 1e-9 * np.sin(1e9 * x).sum()

    problems = {
        "rosenbrock": (rosen, [-1.2, 1], rosen_der, rosen_hess),
        "values": (support.bowl, [3.0, 1.0, -1.0]),
        "saddle": (lambda x: x[0] ** 2 + (x[1] ** 2 - 1) ** 2, [1.0, 0.0]),
        "quartic": (lambda x: (x**4).sum(), [1.0, 2.0], lambda x: 4 * x**3),
        "unbounded": (lambda x: x[0] ** 2 - x[1], [1.0, 0.0]),
        "noisy": (noisy, [0.5, 0.5]),
        "wrong": (rosen, [-1.2, 1], lambda x: rosen_der(x) + 1),
    }
    for method, (name, problem) in product([None, *METHODS], problems.items()):
        yield f"{getattr(method, '__name__', 'default')} {name}", _minimize(method, *problem)
    for limit in {"maxiter": 5}, {"maxfun": 30}, {"gtol": 1e-4}, {"x_scale": [2, 3]}:
        yield f"default {limit}", _minimize(None, rosen, [-1.2, 1], history=True, **limit)
    yield "default large", _minimize(None, rosen, np.zeros(210), rosen_der)
    yield "default raises", lambda seen: sx.minimize(_failing(rosen, 40)(seen), [-1.2, 1])
    ball = {"projection": lambda x: x / max(np.linalg.norm(x), 1)}
    yield "projection", _minimize(sx.gradient_mapping, rosen, [0.0, 0.0], rosen_der, **ball)


def _ring(n, radius, offset=0.0):
    """Sparse curved rows on many variables, which the interior-point method takes."""

    def jacobian(x):
        return sparse.diags_array([2 * x[:-1], 2 * x[1:]], offsets=[0, 1], shape=(n - 1, n))

    def hessian(x, y):
        return sparse.diags_array(2 * (np.r_[y, 0] + np.r_[0, y]))

    def values(x):
        return x[:-1] ** 2 + x[1:] ** 2 + offset

    return NonlinearConstraint(values, -np.inf, radius, jacobian, hessian)


def constrained():
    methods = {"default": None, "newton": sx.cubic_newton, "descent": sx.conjugate_gradient}
    for (number, (f, equal, above, bounds, x0, _)), name in product(PROBLEMS.items(), methods):
        if name != "descent" or number < 15:
            pairs = ("eq", equal), ("ineq", above)
            rows = [_row(kind, lambda x, c=c: c(*x)) for kind, c in pairs if c]
            solve = _minimize(methods[name], lambda x, f=f: f(*x), x0, rows=rows, bounds=bounds)
            yield f"{name} hs{number}", solve
    awkward = {
        "idle": [_row("ineq", lambda x: 50 - x @ x)],
        "infeasible": [_row("eq", lambda x: x @ x + 1)],
        "disjoint": [_row("eq", lambda x: x @ x - 1), _row("eq", lambda x: x[0] ** 3 - 8)],
        "local": [_row("eq", lambda x: x[0] ** 3 - 3 * x[0] - 4)],
        "cusp": [_row("ineq", lambda x: [-(x[0] ** 3) - x[1], x[1]])],
        "undefined": [_row("eq", lambda x: np.nan)],
        "kept": [LinearConstraint([[1, 1]], -np.inf, 1, keep_feasible=True)],
    }
    for (kind, rows), name in product(awkward.items(), methods):
        yield f"{name} {kind}", _minimize(methods[name], rosen, [-1.2, 1], rosen_der, rows=rows)
    circle = [_row("eq", lambda x: x @ x - 1)]
    yield "projected circle", _minimize(sx.projected_gradient, rosen, [0.5, 0.5], rows=circle)
    for limit in {"maxiter": 3}, {"maxfun": 2}, {"maxfun": 20}, {"line_search": "brent"}:
        yield f"default circle {limit}", _minimize(None, rosen, [0.5, 0.5], rows=circle, **limit)
    for after in 2, 15:
        solve = partial(sx.minimize, x0=[0.5, 0.5], constraints=circle)
        yield (
            f"default circle raises {after}",
            lambda seen, k=after, solve=solve: solve(_failing(rosen, k)(seen)),
        )
    for n, offset, slope in product((120, 520), (0.0, 2.0), (2, 1)):
        problem = (
            lambda x: ((x - 1) ** 2).sum(),
            np.full(n, 2.0),
            lambda x, slope=slope: 2 * x - slope**3 / 4 - 3 * (slope == 1),
            lambda x: 2 * sparse.eye_array(x.size),
        )
        solve = _minimize(None, *problem, rows=[_ring(n, 1.0, offset)], maxiter=400)
        yield f"default ring {n} {offset} {slope}", solve
    dense = [LinearConstraint(np.ones((1, 210)), 1, 1)]
    yield (
        "lbfgs wide",
        _minimize(sx.lbfgs, lambda x: x @ x, np.arange(210.0), lambda x: 2 * x, rows=dense),
    )


def fits():
    def large_residuals(x):
        t = np.arange(1, 21) / 5
        return (x[0] + t * x[1] - np.exp(t)) ** 2 + (x[2] + x[3] * np.sin(t) - np.cos(t)) ** 2

    problems = {
        "decay": (misfit, [1, 1, 1]),
        "exact": (misfit, [1, 1, 1], misfit_jac),
        "bounded": (misfit, [1, 1, 1], "2-point", (0, [2, 9, 9])),
        "idle": (misfit, [0, 0, 0]),
        "large residuals": (large_residuals, [25, 5, -5, -1]),
        "product": (lambda p: p[0] * p[1] * TIMES - OBSERVED, [0, 0]),
    }
    for method, (name, problem) in product([None, *FITTERS], problems.items()):
        label = getattr(method, "__name__", "default")
        yield f"{label} {name}", _front(sx.least_squares, *problem, method=method)
    extras = {
        "idle row": {"constraints": _row("ineq", lambda p: 50 - p @ p)},
        "met row": {"constraints": _row("ineq", lambda p: 2 - p[0])},
        "equality": {"constraints": LinearConstraint([[1, 1, 0]], 3, 3), "history": True},
        "no room": {"constraints": _row("eq", lambda p: p @ p + 1)},
        "calls": {"max_nfev": 3},
        "loss": {"loss": "huber", "f_scale": 0.02},
    }
    for name, options in extras.items():
        yield f"default {name}", _front(sx.least_squares, misfit, [1, 1, 1], **options)
        yield f"curve {name}", _front(sx.curve_fit, decay, TIMES, OBSERVED, [1, 1, 1], **options)
    yield "one norm", _front(sx.modified_gauss_newton, misfit, [1, 1, 1], residual_norm=1)
    yield "default raises", lambda seen: sx.least_squares(_failing(misfit, 9)(seen), [1, 1, 1])
    yield "default leastsq", _front(sx.leastsq, misfit, [1, 1, 1], full_output=True)


def curves():
    def wave(t, a, k, phase):
        return a * np.sin(k * t + phase)

    def redundant(t, a, b, rate):
        return a * b * np.exp(-rate * t)

    models = {
        "decay": (decay, TIMES, OBSERVED),
        "wave": (wave, TIMES, wave(TIMES, 2, 9, 1) + 0.01 * np.sin(TIMES**4)),
        "redundant": (redundant, TIMES, OBSERVED),
        "far": (decay, 1e3 * TIMES, 1e3 * OBSERVED),
    }
    starts = [1, 1, 1], None, [None, 1, None]
    limits = {}, {"maxfev": 40}, {"maxfev": 5000}, {"maxtime": 60}, {"method": sx.gauss_newton}
    for (name, model), p0, limit in product(models.items(), starts, limits):
        shown = {key: getattr(value, "__name__", value) for key, value in limit.items()}
        yield f"{name} {p0} {shown}", _front(sx.curve_fit, *model, p0, full_output=True, **limit)
    for name, (f, t, y) in models.items():
        yield f"many {name}", _front(sx.curve_fit_many, f, t, np.outer([1, 2, 3, 0], y))
    for after, p0 in product((6, 60), starts[:2]):
        fit = partial(sx.curve_fit, xdata=TIMES, ydata=OBSERVED, p0=p0)
        yield (
            f"raises {after} {p0}",
            lambda seen, k=after, fit=fit: fit(_failing(redundant, k)(seen)),
        )


def equations():
    def freudenstein(x):
        return x[0] + [-13 + ((5 - x[1]) * x[1] - 2) * x[1], -29 + ((x[1] + 1) * x[1] - 14) * x[1]]

    def dense(x):
        return x - np.cos(np.cumsum(x) / x.size + x.mean())

    systems = {
        "plain": (lambda x: x**3 - [1, 8], [2.0, 1.0]),
        "at root": (lambda x: x**3 - 1, [1.0]),
        "singular start": (lambda x: x**2 - 4, [0.0]),
        "double": (lambda x: (x - 1) ** 2, [3.0]),
        "none": (lambda x: x**2 + 1, [2.0, 1.0]),
        "minimum": (freudenstein, [0.5, -2.0]),
        "valley": (lambda x: [1e4 * (x[1] - x[0] ** 2), 1 - x[0]], [-12.0, 1.0]),
        "scaled": (lambda x: [1e4 * x[0] * x[1] - 1, np.exp(-x).sum() - 1.0001], [0.0, 1.0]),
        "nearly": (lambda x: [x[0] ** 2 + 1e-7, x[1] - 1], [30.0, 5.0]),
        "wide": (lambda x: [x @ x - 1], [2.0, 1.0]),
        "dense": (dense, np.zeros(20)),
        "krylov": (dense, np.zeros(150)),
        "sparse": (lambda x: support.chain(x.size) @ x + x**3 - 1, np.zeros(300)),
    }
    for name, system in systems.items():
        yield f"default {name}", _front(sx.root, *system)
        yield (
            f"default {name} short",
            _front(sx.root, *system, options={"maxfev": 12, "history": True}),
        )
        if len(system[1]) < 3:
            yield f"gauss_newton {name}", _front(sx.root, *system, method=sx.gauss_newton)
            yield f"default fsolve {name}", _front(sx.fsolve, *system, full_output=True)
    yield "default raises", lambda seen: sx.root(_failing(freudenstein, 9)(seen), [0.5, -2.0])


def _plain(value):
    """As data that JSON keeps exactly. The clock and the list of stages are left out."""
    if isinstance(value, BaseException):
        return [type(value).__name__, str(value), _plain(getattr(value, "partial_result", None))]
    if isinstance(value, dict):
        names = sorted(value.keys() - {"seconds", "stages"})
        return {name: _plain(value[name]) for name in names if not name.startswith("_")}
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    if isinstance(value, str | None):
        return value
    array = np.asarray(value.todense() if hasattr(value, "todense") else value, float)
    return repr(array.tolist()) if array.size < 10 else hashlib.sha1(array.tobytes()).hexdigest()


def fingerprint(solve):
    digest, calls = hashlib.sha1(), []

    def seen(function):
        @wraps(function)
        def watched(*args):
            calls.append(None)
            for argument in args:
                digest.update(np.asarray(argument).tobytes())
            return function(*args)

        return watched

    with warnings.catch_warnings(record=True) as caught, np.errstate(all="ignore"):
        warnings.simplefilter("always")
        try:
            result = solve(seen)
        except Exception as error:
            result = error
        kept = {"points": [digest.hexdigest(), len(calls)], "result": _plain(result)}
    return kept | {"warnings": [str(each.message) for each in caught]}


def _differences(old, new, path=""):
    if type(old) is type(new) is dict:
        for name in sorted({*old, *new}):
            yield from _differences(old.get(name), new.get(name), f"{path}.{name}")
    elif type(old) is type(new) is list and len(old) == len(new):
        for k, pair in enumerate(zip(old, new, strict=True)):
            yield from _differences(*pair, f"{path}[{k}]")
    elif old != new:
        yield f"    {path}: {old!s:.200} -> {new!s:.200}"


def main(groups, action, path, *parts):
    cases = {f"{group.__name__}: {name}": solve for group in groups for name, solve in group()}
    chosen = [name for name in cases if not parts or any(part in name for part in parts)]
    found = {name: fingerprint(cases[name]) for name in chosen}
    if action == "save":
        with open(path, "w") as file:
            json.dump(found, file, indent=1)
        print(f"{len(found)} solves saved")
        return 0
    with open(path) as file:
        saved = json.load(file)
    changed = [name for name in found if found[name] != saved.get(name)]
    for name in changed:
        print(name, *_differences(saved.get(name), found[name]), sep="\n")
    print(f"{len(changed)} of {len(found)} solves differ")
    return bool(changed)


GROUPS = unconstrained, constrained, fits, curves, equations

if __name__ == "__main__":
    sys.exit(main(GROUPS, *sys.argv[1:]))

"""Textbook-sized problems with no derivatives and no options, where the solver's own time shows."""

import numpy as np
import scipy.optimize

import scipyx_methods as sx

_RNG = np.random.default_rng(7)
_SAMPLE = _RNG.gumbel(2.0, 1.5, 200)
_DESIGN = _RNG.normal(size=(200, 5))
_COUNTS = _RNG.poisson(np.exp(_DESIGN @ np.linspace(-0.4, 0.4, 5)))
_RISKS = np.cov(_RNG.normal(size=(10, 80)))
_DOSES = np.linspace(0.1, 10, 50)


def _uptake(dose, top, half, blank):
    return top * dose / (half + dose) + blank


_UPTAKE = _uptake(_DOSES, 3.0, 1.7, 0.4) + _RNG.normal(0, 0.03, 50)


def _misfit(p):
    return _uptake(_DOSES, *p) - _UPTAKE


def _colebrook(x):
    return x + 2 * np.log10(1e-4 + 2.5e-5 * x)


def _two_links(angles):
    first, both = angles[0], angles[0] + angles[1]
    return [2 * np.cos(first) + np.cos(both) - 2.2, 2 * np.sin(first) + np.sin(both) - 1.4]


def _dimerisation(c):
    return [c[0] + 2 * c[1] + c[2] - 3, c[1] - 1.5 * c[0] ** 2, c[2] - 0.8 * c[0] * c[1]]


def _bowl(x):
    return (x[0] - 3) ** 2 + 2 * (x[1] - 2) ** 2


def _valley(x):
    return 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2


def _poisson(w):
    eta = _DESIGN @ w
    return np.exp(eta).sum() - _COUNTS @ eta


def _gumbel(p):
    z = (_SAMPLE - p[0]) / p[1]
    return 200 * np.log(p[1]) + (z + np.exp(-z)).sum()


def _rows(kind, *functions):
    return [{"type": kind, "fun": function} for function in functions]


_POLYGON = _rows(
    "ineq", lambda x: 4 - x[0] - x[1], lambda x: 5 - 2 * x[0] + x[1], lambda x: 3 + x[0] - x[1]
)
_HS71 = _rows("ineq", lambda x: x.prod() - 25) + _rows("eq", lambda x: x @ x - 40)

# Each is given `scipy.optimize` or `scipyx_methods`, and returns the answer.
CALLS = {
    "fsolve, 1 equation": lambda lib: lib.fsolve(_colebrook, 5.0),
    "fsolve, 2 equations": lambda lib: lib.fsolve(_two_links, [0.2, 0.8]),
    "root, 3 equations": lambda lib: lib.root(_dimerisation, [1, 1, 1]).x,
    "minimize, 1 variable": lambda lib: lib.minimize(lambda x: np.exp(x[0]) - 3 * x[0], [0]).x,
    "minimize, a bowl": lambda lib: lib.minimize(_bowl, [0, 0]).x,
    "minimize, Rosenbrock": lambda lib: lib.minimize(_valley, [-1.2, 1]).x,
    "minimize, Poisson regression": lambda lib: lib.minimize(_poisson, np.zeros(5)).x,
    "bounds, a likelihood": lambda lib: (
        lib.minimize(_gumbel, [1, 1], bounds=[(None, None), (0.1, None)]).x
    ),
    "constraints, a polygon": lambda lib: (
        lib.minimize(_bowl, [1, 0], bounds=[(0, None)] * 2, constraints=_POLYGON).x
    ),
    "constraints, HS71": lambda lib: (
        lib.minimize(
            lambda x: x[0] * x[3] * x[:3].sum() + x[2],
            [1, 5, 5, 1],
            bounds=[(1, 5)] * 4,
            constraints=_HS71,
        ).x
    ),
    "constraints, least variance": lambda lib: (
        lib.minimize(
            lambda w: w @ _RISKS @ w,
            np.full(10, 0.1),
            bounds=[(0, 1)] * 10,
            constraints=_rows("eq", lambda w: w.sum() - 1),
        ).x
    ),
    "least_squares": lambda lib: lib.least_squares(_misfit, [1, 1, 0]).x,
    "leastsq": lambda lib: lib.leastsq(_misfit, [1, 1, 0])[0],
    "curve_fit": lambda lib: lib.curve_fit(_uptake, _DOSES, _UPTAKE, [1, 1, 0])[0],
}
LIBRARIES = {"scipyx_methods": sx, "SciPy": scipy.optimize}


def agree(ours, scipys):
    """SLSQP's default stop leaves about three digits."""
    return np.allclose(ours, scipys, atol=5e-3)


class Tiny:
    params = (tuple(LIBRARIES), tuple(CALLS))
    param_names = ("library", "problem")

    def setup(self, library, problem):
        if not agree(CALLS[problem](sx), CALLS[problem](scipy.optimize)):
            raise RuntimeError(f"The answers to {problem} differ")

    def time_solve(self, library, problem):
        CALLS[problem](LIBRARIES[library])


class FirstCall:
    """The import and one solve, in a new process that has SciPy loaded."""

    def timeraw_minimize(self):
        solve = "import scipyx_methods as sx; sx.minimize(lambda x: (x[0] - 1) ** 2, [0])"
        return solve, "import scipy.optimize"

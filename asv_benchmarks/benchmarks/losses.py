"""Problems on which SciPy is faster. They are tracked so that the gap does not grow unseen."""

import warnings

import numpy as np
from scipy import sparse

from .tiny import LIBRARIES


def no_root(lib, counted):
    """Chandrasekhar's equation has no solution for an albedo above 1."""
    angles = (np.arange(100) + 0.5) / 100
    weights = 1.2 / 200 / (1 + angles / angles[:, None])
    return lib.root(counted(lambda h: h - 1 / (1 - weights @ h)), np.ones(100))


def faint_equation(lib, counted):
    rng, n = np.random.default_rng(0), 200
    A, sizes = np.eye(n) + rng.normal(0, 0.3 / n**0.5, (n, n)), np.r_[1e-12, np.ones(n - 1)]
    return lib.root(counted(lambda x: sizes * (A @ x + 0.1 * np.sin(x) - 1)), np.zeros(n))


def random_graph(lib, counted):
    rng, n = np.random.default_rng(0), 5000
    links = sparse.csr_array(
        (np.full(3 * n, 0.003), (np.arange(n).repeat(3), rng.integers(n, size=3 * n))), (n, n)
    )
    method = {"method": "krylov"} if lib is LIBRARIES["SciPy"] else {}
    return lib.root(counted(lambda x: x + links @ np.tanh(x) - 1), np.zeros(n), **method)


def single_precision(lib, counted):
    t = np.linspace(0, 4, 50, dtype=np.float32)
    y = (2.5 * np.exp(-1.3 * t) + np.random.default_rng(0).normal(0, 0.05, 50)).astype(np.float32)
    misfit = counted(lambda p: np.float32(p[0]) * np.exp(-np.float32(p[1]) * t) - y)
    return lib.leastsq(misfit, [1.0, 1.0])


def circle_and_line(lib, counted):
    return lib.fsolve(counted(lambda x: [x @ x - 1, x[0] + x[1] - 3]), [3.0, 1.0])


def redundant(lib, counted):
    return lib.minimize(counted(lambda x: (x[0] * x[1] - 2) ** 2 + np.cosh(x[2] - 1)), [1, 1, 0])


def separable(lib, counted):
    z = np.random.default_rng(1).normal(5, 2, 100)
    loss = counted(lambda p: np.logaddexp(0, -np.sign(z - 5) * (p[0] + p[1] * z)).sum())
    return lib.minimize(loss, [0, 0])


def many_constrained(lib, counted):
    target = np.random.default_rng(0).normal(size=200)
    ball = {"type": "ineq", "fun": lambda x: 1 - x @ x}
    distance = counted(lambda x: (x - target) @ (x - target))
    return lib.minimize(distance, np.zeros(200), constraints=ball)


CALLS = {
    "`fsolve`, 2 equations with no root": circle_and_line,
    "`leastsq`, residuals in single precision": single_precision,
    "`minimize`, a redundant parameter": redundant,
    "`minimize`, a logistic loss with no minimum": separable,
    "`minimize`, 200 variables in a ball, no derivatives": many_constrained,
    "`root`, 100 dense equations with no root": no_root,
    "`root`, 200 dense equations, one scaled by 1e-12": faint_equation,
    "`root`, 5,000 nearly separate equations, against krylov": random_graph,
}


class Losses:
    params = (tuple(LIBRARIES), tuple(CALLS))
    param_names = ("library", "problem")

    def solve(self, library, problem, counted):
        with warnings.catch_warnings(action="ignore"):
            CALLS[problem](LIBRARIES[library], counted)

    def time_solve(self, library, problem):
        self.solve(library, problem, lambda function: function)

    def track_calls(self, library, problem):
        calls = []
        self.solve(library, problem, lambda f: lambda *args: calls.append(None) or f(*args))
        return len(calls)

    track_calls.unit = "calls"

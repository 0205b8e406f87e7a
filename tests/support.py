"""The lists of methods that the shared suites run over, and small tools."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import minimize, rosen, rosen_der, rosen_hess

import scipyx_methods as sx

SECOND_ORDER = [
    sx.cubic_newton,
    sx.accelerated_cubic_newton,
    sx.trust_region,
    sx.regularized_newton,
    sx.newton,
    sx.nonmonotone_newton,
]
FIRST_ORDER = [
    sx.bfgs,
    sx.lbfgs,
    sx.conjugate_gradient,
    sx.steepest_descent,
    sx.gradient_mapping,
    sx.projected_gradient,
]
BY_GRADIENTS = SECOND_ORDER + FIRST_ORDER
METHODS = [*BY_GRADIENTS, sx.derivative_free]
LINE_SEARCHES = ["backtracking", "weak-wolfe", "strong-wolfe", "brent"]
NEWTONS = [
    sx.cubic_newton,
    sx.trust_region,
    sx.regularized_newton,
    sx.newton,
    sx.nonmonotone_newton,
]


def over(methods):
    return pytest.mark.parametrize("method", methods, ids=lambda method: method.__name__)


class Recorded:
    """A function that keeps the points it was called at."""

    def __init__(self, function):
        self.function, self.points = function, []

    def __call__(self, x, *args, **kwargs):
        self.points.append(np.array(x))
        return self.function(x, *args, **kwargs)

    def __len__(self):
        return len(self.points)

    def __bool__(self):
        return True

    def repeats(self):
        return len(self.points) - len({x.tobytes() for x in self.points})


def solve(problem, method, **options):
    return minimize(
        problem.fun, problem.x0, jac=problem.jac, hess=problem.hess, method=method, options=options
    )


def assert_mostly_solved(cases, is_right):
    """No success is false, and most cases succeed, as a solver that always failed would be honest.

    `cases` maps a label to a result.
    """
    solved = [label for label, result in cases.items() if result.success]
    assert [label for label in solved if not is_right(cases[label])] == []
    assert len(solved) > len(cases) / 2, f"only {solved} succeed"


def names(result):
    return [stage["name"] for stage in result.stages]


def on_rosenbrock(method, **changes):
    call = {"fun": rosen, "x0": [-1.2, 1.0], "jac": rosen_der, "hess": rosen_hess}
    return minimize(method=method, **(call | changes))


CENTRE = np.array([1.0, -2.0, 0.5])
COUPLING = np.array([[3.0, 1.0, 0.0], [1.0, 2.0, 0.5], [0.0, 0.5, 1.0]])


def bowl(x):
    """Smooth, strictly convex and not quadratic, with its minimum 1 at CENTRE."""
    d = x - CENTRE
    return 1 + d @ COUPLING @ d / 2 + (d**4).sum() / 4


def bowl_jac(x):
    return COUPLING @ (x - CENTRE) + (x - CENTRE) ** 3


def bowl_hess(x):
    return COUPLING + np.diag(3 * (x - CENTRE) ** 2)


def on_bowl(method, **changes):
    call = {"fun": bowl, "x0": [3.0, 1.0, -1.0], "jac": bowl_jac, "hess": bowl_hess}
    return minimize(method=method, **(call | changes))


FITTERS = [sx.levenberg_marquardt, sx.modified_gauss_newton, sx.gauss_newton]
TIMES = np.linspace(0, 4, 30)


def decay(t, amplitude, rate, offset):
    return amplitude * np.exp(-rate * t) + offset


def decay_jac(t, amplitude, rate, offset):
    fall = np.exp(-rate * t)
    return np.column_stack([fall, -amplitude * t * fall, np.ones_like(t)])


# Noise orthogonal to the Jacobian at TRUTH leaves the fit exactly there.
TRUTH = np.array([2.5, 1.3, 0.5])
_noise, _basis = 0.05 * np.sin(np.arange(30.0) ** 2), np.linalg.qr(decay_jac(TIMES, *TRUTH))[0]
OBSERVED = decay(TIMES, *TRUTH) + _noise - _basis @ (_basis.T @ _noise)


def misfit(p):
    return decay(TIMES, *p) - OBSERVED


def misfit_jac(p):
    return decay_jac(TIMES, *p)


def on_decay(method, **changes):
    return sx.least_squares(**({"fun": misfit, "x0": [1, 1, 1], "method": method} | changes))


def chain(n, reach=1):
    offsets = [-reach, 0, reach]
    return sparse.diags_array([-1.0, 2.0, -1.0], offsets=offsets, shape=(n, n), format="csr")


def arrow(n):
    matrix = sparse.lil_array(sparse.eye_array(n))
    matrix[0, 1:] = matrix[1:, 0] = 1 / n
    return sparse.csr_array(matrix)

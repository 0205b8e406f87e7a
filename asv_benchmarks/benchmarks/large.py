"""Sparse and matrix-free problems."""

from types import SimpleNamespace

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, OptimizeResult
from scipy.special import expit

import scipyx_methods as sx
from scipyx_methods import problems

from .race import _MinimizeRace, _Race


def second_difference(n):
    return sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(n, n), format="csr")


def laplacian(side):
    return sparse.csr_array(sparse.kronsum(second_difference(side), second_difference(side)))


def membrane(stiffness, weight, load):
    """``x.A x / 2 + weight * sum(cosh(x)) - load.x``, with a sparse Hessian."""
    return SimpleNamespace(
        x0=np.zeros(stiffness.shape[0]),
        fun=lambda x: x @ (stiffness @ x / 2 - load) + weight * (np.cosh(x) - 1).sum(),
        jac=lambda x: stiffness @ x - load + weight * np.sinh(x),
        hess=lambda x: stiffness + sparse.diags_array(weight * np.cosh(x)),
    )


def string(n):
    return membrane(second_difference(n), 10 / n**2, 100 / n**2)


class Quartic(_MinimizeRace):
    """Separable quartic, n = 1e5, sparse Hessian"""

    ratios = (
        ("newton", "bare NumPy"),
        *((ours, "Newton-CG") for ours in ("nonmonotone_newton", "cubic_newton")),
    )
    params = (
        "newton",
        "nonmonotone_newton",
        "cubic_newton",
        "trust_region",
        "bare NumPy",
        "Newton-CG",
    )
    n = 100_000

    def build(self):
        return problems.quartic(self.n)

    def solve(self, solver):
        if solver != "bare NumPy":
            return super().solve(solver)
        # Newton's method with backtracking, and no checks, copies or safeguards.
        p, x = self.problem, self.problem.x0
        f, g, nfev = p.fun(x), p.jac(x), 1
        while np.abs(g).max() > self.gtol:
            step, previous = g / p.hess(x).diagonal(), f
            while (f := p.fun(trial := x - step)) > previous + 1e-12 * abs(previous):
                step, nfev = 0.8 * step, nfev + 1
            x, g, nfev = trial, p.jac(trial), nfev + 1
        return OptimizeResult(x=x, nfev=nfev)


class QuarticMillion(Quartic):
    """Separable quartic, n = 1e6, sparse Hessian"""

    n = 1_000_000


class Grid(_MinimizeRace):
    """Nonlinear membrane on a 300 x 300 grid, sparse Hessian"""

    ratios = (("cubic_newton", "Newton-CG"), ("cubic_newton", "trust-ncg"))
    params = ("cubic_newton", "trust_region", "Newton-CG", "trust-ncg", "L-BFGS-B")

    def build(self):
        area = 1 / 301**2
        return membrane(laplacian(300), 10 * area, 100 * area)


class Banded(_MinimizeRace):
    """Nonlinear string, n = 1e4, condition number 4e6"""

    ratios = (("cubic_newton", "Newton-CG"), ("cubic_newton", "trust-ncg"))
    params = ("cubic_newton", "trust_region", "Newton-CG", "trust-ncg")
    gtol = 1e-9

    def build(self):
        return string(10_000)


class Obstacle(_MinimizeRace):
    """Obstacle problem, n = 1e4, 5240 active bounds"""

    ratios = (("cubic_newton", "L-BFGS-B"), ("lbfgs", "L-BFGS-B"))
    params = ("cubic_newton", "trust_region", "lbfgs", "L-BFGS-B")

    def build(self):
        side, area = 100, 1 / 101**2
        wave = np.sin(3 * np.pi * np.arange(1, side + 1) / (side + 1))
        self.floor = (0.02 * np.outer(wave, wave) - 0.1).ravel()
        return membrane(laplacian(side), area, -10 * area)

    def arguments(self):
        return {"bounds": Bounds(self.floor)}

    def accurate(self, result):
        return np.abs(np.minimum(result.x - self.floor, result.jac)).max() <= self.gtol


class SparseLogistic(_MinimizeRace):
    """Sparse logistic regression, n = 2e4, 1e5 samples, hessp"""

    ratios = (("cubic_newton", "Newton-CG"), ("cubic_newton", "trust-ncg"))
    params = (
        "cubic_newton",
        "trust_region",
        "Newton-CG",
        "trust-ncg",
        "L-BFGS-B",
    )  # trust-krylov: 6 GiB a step
    gtol, hessian = 1e-4, "hessp"

    def build(self):
        rng, m, n, per_row = np.random.default_rng(0), 100_000, 20_000, 10
        columns = (n * rng.random(m * per_row) ** 2).astype(int)  # some features are common
        A = sparse.csr_array(
            (rng.standard_normal(m * per_row), columns, per_row * np.arange(m + 1))
        )
        labels = np.where(rng.random(m) < expit(A @ rng.standard_normal(n)), 1.0, -1.0)
        A, latest = sparse.csr_array(sparse.diags_array(labels) @ A), {}

        def hessp(x, v):
            if not np.array_equal(latest.get("x"), x):
                p = expit(A @ x)
                latest.update(x=x.copy(), weights=p * (1 - p))
            return A.T @ (latest["weights"] * (A @ v)) + v

        return SimpleNamespace(
            x0=np.zeros(n),
            fun=lambda x: np.logaddexp(0, -(A @ x)).sum() + x @ x / 2,
            jac=lambda x: x - A.T @ expit(-(A @ x)),
            hessp=hessp,
        )


class SparseSystem(_Race):
    """Broyden's tridiagonal system, n = 1e5, sparse Jacobian"""

    ratios = (("levenberg_marquardt", "trf"),)
    params = ("levenberg_marquardt", "modified_gauss_newton", "trf")

    def build(self):
        def residuals(x):
            F = (3 - 2 * x) * x + 1
            F[1:] -= x[:-1]
            F[:-1] -= 2 * x[1:]
            return F

        def jacobian(x):
            ones = np.ones(x.size - 1)
            return sparse.diags_array(
                [-ones, 3 - 4 * x, -2 * ones], offsets=[-1, 0, 1], format="csr"
            )

        return residuals, -np.ones(100_000), jacobian

    def solve(self, solver):
        return sx.least_squares(*self.problem, method=solver, gtol=1e-8)

    def accurate(self, result):
        return result.optimality <= 1e-8

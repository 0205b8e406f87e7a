"""General constraints, at the defaults: SQP against SLSQP, and interior points against Ipopt."""

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, NonlinearConstraint, OptimizeResult, brentq, minimize

import scipyx_methods as sx

from .race import _Race


class Portfolio(_Race):
    """Best Sharpe ratio of 100 assets, no derivatives"""

    params = ("bfgs", "SLSQP")
    ratios = (("bfgs", "SLSQP"),)

    def build(self):
        rng = np.random.default_rng(1)
        factors = rng.normal(0, 0.05, (100, 10))
        return rng.uniform(0.02, 0.12, 100), factors @ factors.T + np.diag(
            rng.uniform(0.01, 0.05, 100)
        )

    def solve(self, solver):
        returns, risks = self.problem
        return minimize(
            lambda w: -returns.dot(w) / w.dot(risks @ w) ** 0.5,
            np.full(100, 0.01),
            bounds=Bounds(0, 1),
            constraints={"type": "eq", "fun": lambda w: 1 - w.sum()},
            method=getattr(sx, solver, solver),
            options={"maxiter": 1000},
        )

    def accurate(self, result):
        """The best ratio of the assets that are held has a closed form."""
        (returns, risks), held = self.problem, result.x > 1e-6
        best = returns[held].dot(np.linalg.solve(risks[held][:, held], returns[held])) ** 0.5
        return result.success and abs(result.fun + best) <= 1e-4 * best


class Chain(_Race):
    """A hanging chain of 101 links, with a gradient"""

    params = ("bfgs", "SLSQP")
    ratios = (("bfgs", "SLSQP"),)
    links, length = 101, 1.5

    def build(self):
        along = np.linspace(0, 1, self.links + 1)[1:-1]
        return np.r_[along, -2 * along * (1 - along)]

    def slack(self, z):
        x, y = np.split(z, 2)
        squares = np.diff(x, prepend=0, append=1) ** 2 + np.diff(y, prepend=0, append=0) ** 2
        return squares - (self.length / self.links) ** 2

    def solve(self, solver):
        weights = np.repeat([0, self.length / self.links], self.links - 1)
        return minimize(
            weights.dot,
            self.problem,
            jac=lambda z: weights,
            constraints={"type": "eq", "fun": self.slack},
            method=getattr(sx, solver, solver),
            options={"maxiter": 1000},
        )

    def accurate(self, result):
        """A chain of short links has nearly the energy of the catenary."""
        a = brentq(lambda a: 2 * a * np.sinh(0.5 / a) - self.length, 0.1, 10)
        energy = a / 2 + a * a / 2 * np.sinh(1 / a) - a * np.cosh(0.5 / a) * self.length
        return result.success and abs(result.fun / energy - 1) <= 1e-4


class SmallSQP:
    """Problem 71 of Hock and Schittkowski with no derivatives: as it is, and in two variants."""

    params = (("bfgs", "cubic_newton", "SLSQP"), ("plain", "restart", "infeasible"))
    param_names = ("solver", "variant")

    def solve(self, solver, variant):
        squares = 3 if variant == "infeasible" else 40
        return minimize(
            lambda x: x[0] * x[3] * x[:3].sum() + x[2],
            [1, 4.74299964, 3.82114998, 1.37940829] if variant == "restart" else [1, 5, 5, 1],
            bounds=Bounds(1, 5),
            constraints=[
                {"type": "ineq", "fun": lambda x: x.prod() - 25},
                {"type": "eq", "fun": lambda x: x @ x - squares},
            ],
            method=getattr(sx, solver, solver),
        )

    def time_solve(self, solver, variant):
        self.solve(solver, variant)

    def track_values(self, solver, variant):
        return self.solve(solver, variant).nfev

    track_values.unit = "calls"


class Control(_Race):
    """Van der Pol control with a state bound, 3,000 steps"""

    params = ("cubic_newton", "Ipopt")
    ratios = (("cubic_newton", "Ipopt"),)
    steps = 3000

    def setup(self, solver):
        """The unknowns are the velocity, the position and the force at each step, in turn."""
        self.h, self.n = 10 / self.steps, 3 * self.steps + 2
        self.lower, self.upper = np.full(self.n, -np.inf), np.full(self.n, np.inf)
        self.lower[::3], self.lower[2::3], self.upper[2::3] = -0.25, -1, 1
        self.lower[:2] = self.upper[:2] = 0, 1
        self.x0 = np.clip(0, self.lower, self.upper)
        if solver == "Ipopt":
            try:
                import casadi
            except ImportError:
                raise NotImplementedError("Ipopt needs casadi") from None
            z = casadi.MX.sym("z", self.n)
            model = {"x": z, "f": self.h * casadi.dot(z, z), "g": casadi.vcat(self.defects(z))}
            quiet = {"print_time": False, "ipopt.print_level": 0, "ipopt.sb": "yes"}
            self.ipopt = casadi.nlpsol("control", "ipopt", model, quiet)

    def defects(self, z):
        """Of Euler's steps."""
        v, p, force = z[0:-2:3], z[1:-2:3], z[2:-2:3]
        return z[3::3] - v - self.h * (v - p * p * v - p + force), z[4::3] - p - self.h * v

    def jacobian(self, z):
        h, k, v, p = self.h, self.steps, z[0:-2:3], z[1:-2:3]
        one, at = np.ones(k), 3 * np.arange(k)[:, None]
        first = np.c_[h * (p * p - 1) - 1, h * (1 + 2 * p * v), -h * one, one]
        entries = np.r_[first.ravel(), np.tile([-h, -1, 1], k)]
        columns = np.r_[(at + np.arange(4)).ravel(), (at + np.array([0, 1, 4])).ravel()]
        starts = np.r_[4 * np.arange(k), 4 * k + 3 * np.arange(k + 1)]
        return sparse.csr_array((entries, columns, starts), (2 * k, self.n))

    def row_hessian(self, z, y):
        y, own, mixed = 2 * self.h * y[: self.steps], np.zeros(self.n), np.zeros(self.n - 1)
        own[1:-2:3], mixed[0:-1:3] = y * z[0:-2:3], y * z[1:-2:3]
        return sparse.diags_array([mixed, own, mixed], offsets=[-1, 0, 1], format="csr")

    def solve(self, solver):
        h = self.h
        if solver == "Ipopt":
            found = self.ipopt(x0=self.x0, lbx=self.lower, ubx=self.upper, lbg=0, ubg=0)
            facts = self.ipopt.stats()
            x = np.ravel(found["x"].full())
            return OptimizeResult(x=x, success=facts["success"], nfev=facts["n_call_nlp_f"])
        return minimize(
            lambda z: h * z.dot(z),
            self.x0,
            jac=lambda z: 2 * h * z,
            hess=lambda z: sparse.diags_array(np.full(self.n, 2 * h), format="csr"),
            bounds=Bounds(self.lower, self.upper),
            constraints=NonlinearConstraint(
                lambda z: np.concatenate(self.defects(z)), 0, 0, self.jacobian, self.row_hessian
            ),
            method=sx.cubic_newton,
        )

    def accurate(self, result):
        """Euler's error in the cost is about 2 h, and its limit is 3.6152."""
        near = abs(self.h * result.x.dot(result.x) - 3.6152 - 2 * self.h) <= 2e-4
        return result.success and near and np.abs(self.defects(result.x)).max() <= 1e-8


class LongControl(Control):
    """The same with 30,000 steps"""

    steps = 30_000

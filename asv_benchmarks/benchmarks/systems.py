"""Large systems and fits with no Jacobian, at our defaults, against SciPy's specialists."""

import numpy as np
import scipy.optimize
from scipy import sparse
from scipy.spatial.transform import Rotation

import scipyx_methods as sx

from .large import string
from .race import _Race


class Bundle(_Race):
    """Bundle adjustment, 30 cameras and 5,000 points, pattern given"""

    ratios = (("least_squares", "trf"),)
    params = ("least_squares", "trf")
    cameras, points, views = 30, 5000, 4

    def build(self):
        """A camera has a rotation, a shift, a focal length and two terms of radial distortion."""
        rng, first = np.random.default_rng(1), 9 * self.cameras
        poses = rng.normal(0, 0.3, (self.cameras, 9))
        poses[:, 5:] = [-5.0, 500.0, 0.0, 0.0]
        truth = np.r_[poses.ravel(), rng.uniform(-1, 1, 3 * self.points)]
        camera = rng.random((self.points, self.cameras)).argsort()[:, : self.views].ravel()
        point = np.arange(self.points).repeat(self.views)

        def pixels(z):
            pose, place = z[:first].reshape(-1, 9), z[first:].reshape(-1, 3)[point]
            turn, pose = Rotation.from_rotvec(pose[:, :3]).as_matrix()[camera], pose[camera]
            seen = np.einsum("kij,kj->ki", turn, place) + pose[:, 3:6]
            plane = -seen[:, :2] / seen[:, 2:]
            square = np.einsum("ki,ki->k", plane, plane)
            gain = pose[:, 6] * (1 + square * (pose[:, 7] + square * pose[:, 8]))
            return (plane * gain[:, None]).ravel()

        observed = pixels(truth) + rng.normal(0, 0.5, 2 * point.size)
        parts = [
            sparse.kron(sparse.eye_array(count, format="csr")[which], np.ones((2, width)), "csr")
            for count, which, width in ((self.cameras, camera, 9), (self.points, point, 3))
        ]
        start = truth + rng.normal(0, 0.02, truth.size)
        return lambda z: pixels(z) - observed, start, sparse.hstack(parts, format="csr")

    def solve(self, solver):
        fun, start, pattern = self.problem
        # trf has the settings of the SciPy Cookbook's bundle adjustment.
        options = {"method": "trf", "x_scale": "jac", "ftol": 1e-4} if solver == "trf" else {}
        return sx.least_squares(fun, start, jac_sparsity=pattern, **options)

    def accurate(self, result):
        if not hasattr(self, "least"):
            self.least = self.solve("least_squares").cost
        return result.success and result.cost <= (1 + 1e-6) * self.least


class BigBundle(Bundle):
    """Bundle adjustment, 30 cameras and 50,000 points, pattern given"""

    points = 50_000


class _System(_Race):
    """To a largest residual of 1e-9."""

    def solve(self, solver):
        options = {"fatol": 1e-9} if solver == "krylov" else {}
        method = None if solver == "root" else solver
        return sx.root(*self.problem, method=method, options=options)

    def accurate(self, result):
        return np.abs(self.problem[0](result.x)).max() <= 1e-9


class SmallBratu(_System):
    """Bratu's equation on a 40 x 40 grid, no pattern"""

    ratios = (("root", "krylov"),)
    params = ("root", "krylov")
    shape = (40, 40)

    def build(self):
        def equations(z):
            u = z.reshape(self.shape)
            around = -2 * u.ndim * u
            for axis in range(u.ndim):
                total, near = around.swapaxes(0, axis), u.swapaxes(0, axis)
                total[1:] += near[:-1]
                total[:-1] += near[1:]
            return ((len(u) + 1) ** 2 * around + 6 * np.exp(u)).ravel()

        return equations, np.zeros(np.prod(self.shape))


class Bratu(SmallBratu):
    """Bratu's equation on a 200 x 200 grid, no pattern"""

    shape = (200, 200)


class SolidBratu(SmallBratu):
    """Bratu's equation on a 30 x 30 x 30 grid, no pattern"""

    shape = (30, 30, 30)


class Radiation(_System):
    """Chandrasekhar's H-equation, n = 400, dense"""

    ratios = (("root", "hybr"), ("root", "krylov"))
    params = ("root", "hybr", "krylov")
    n = 400

    def build(self):
        angles = (np.arange(self.n) + 0.5) / self.n
        weights = 0.9 / (2 * self.n) / (1 + angles / angles[:, None])
        return lambda h: h - 1 / (1 - weights @ h), np.ones(self.n)


class MediumRadiation(Radiation):
    """The same with n = 50"""

    ratios = (("root", "hybr"),)
    params = ("root", "hybr")
    n = 50


class SmallRadiation(MediumRadiation):
    """The same with n = 4"""

    n = 4


class SmallLeastsq(_Race):
    """`leastsq`, 3 parameters, 50 points"""

    ratios = (("leastsq", "MINPACK"),)
    params = ("leastsq", "MINPACK")

    def build(self):
        t = np.linspace(0, 4, 50)
        y = 2.5 * np.exp(-1.3 * t) + 0.5 + 0.05 * np.random.default_rng(0).normal(size=50)
        return lambda p: p[0] * np.exp(-p[1] * t) + p[2] - y

    def solve(self, solver):
        home = sx if solver == "leastsq" else scipy.optimize
        x, _, info, *_ = home.leastsq(self.problem, [1, 1, 1], full_output=True)
        return scipy.optimize.OptimizeResult(x=x, nfev=info["nfev"])

    def accurate(self, result):
        best = scipy.optimize.leastsq(self.problem, result.x, ftol=1e-15, xtol=1e-15)[0]
        return np.allclose(result.x, best, rtol=1e-5, atol=0)


class FoundHessian:
    """A nonlinear string with 100,000 variables and a gradient, but no Hessian and no pattern."""

    params, param_names = ("newton", "cubic_newton"), ("solver",)

    def setup(self, solver):
        self.problem = string(100_000)

    def solve(self, solver):
        p = self.problem
        return sx.minimize(p.fun, p.x0, jac=p.jac, method=solver)

    def time_solve(self, solver):
        self.solve(solver)

    def track_gradients(self, solver):
        result = self.solve(solver)
        if not result.success:
            raise RuntimeError(result.message)
        return result.njev

    track_gradients.unit = "calls"

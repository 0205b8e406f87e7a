"""`mle`: its standard errors against exact Hessians from JAX, and its calls beside iminuit's.

Each model draws its data, and returns its terms, a rough start and its bounds. The terms take an
array library and its special functions, so that NumPy and JAX run the same formula.
"""

import warnings
from functools import cache, partial
from importlib import import_module
from types import SimpleNamespace

import numpy as np
from scipy import special

import scipyx_methods as sx

FREE, POSITIVE, SHARE = (None, None), (0, None), (0, 1)
DRAWS = 2000


def design(rng, m, n):
    return np.c_[np.ones(m), rng.normal(size=(m, n - 1))]


def normal(rng):
    y = rng.normal(170, 8, 300)
    return (
        lambda p, xp, sp: ((y - p[0]) / p[1]) ** 2 / 2 + xp.log(p[1]),
        [150, 20],
        [FREE, POSITIVE],
    )


def gamma(rng):
    y = rng.gamma(3, 200, 400)

    def terms(p, xp, sp):
        return sp.gammaln(p[0]) + p[0] * xp.log(p[1]) - (p[0] - 1) * np.log(y) + y / p[1]

    return terms, [1, 500], [POSITIVE] * 2


def student(rng):
    y = 1e-3 + 1e-2 * rng.standard_t(4, 1000)

    def terms(p, xp, sp):
        z, nu = (y - p[0]) / p[1], p[2]
        constant = sp.gammaln(nu / 2) - sp.gammaln((nu + 1) / 2) + xp.log(p[1] * xp.sqrt(nu))
        return constant + (nu + 1) / 2 * xp.log1p(z * z / nu)

    return terms, [0, 0.02, 8], [FREE, POSITIVE, POSITIVE]


def extreme_values(rng):
    y = 30 + 5 * ((-np.log(rng.random(200))) ** -0.15 - 1) / 0.15

    def terms(p, xp, sp):
        t = 1 + p[2] * (y - p[0]) / p[1]
        return xp.log(p[1]) + (1 + 1 / p[2]) * xp.log(t) + t ** (-1 / p[2])

    return terms, [y.mean(), y.std(), 0.1], [FREE, POSITIVE, FREE]


def _logit(rng, X, truth):
    y = 1.0 * (rng.random(len(X)) < special.expit(X @ truth))
    return lambda p, xp, sp: xp.logaddexp(0, X @ p) - y * (X @ p), np.zeros(len(truth)), None


def logit(rng):
    return _logit(rng, design(rng, 1000, 15), rng.normal(size=15) / 2)


def logit_in_raw_units(rng):
    age, income = rng.uniform(30, 60, 750), rng.lognormal(10, 0.5, 750)
    X = np.c_[np.ones(750), age, age**2, income, rng.normal(12, 2, 750)]
    return _logit(rng, X, [-7, 0.3, -0.004, -1e-5, 0.2])


def logit_by_year(rng):
    X = np.c_[np.ones(500), rng.integers(1990, 2021, 500), rng.normal(size=500)]
    return _logit(rng, X, [-100.25, 0.05, 1])


def probit(rng):
    X = design(rng, 600, 5)
    signs = np.sign(X @ [0.3, 1, -0.5, 0, 0.2] + rng.normal(size=600))
    return lambda p, xp, sp: -sp.log_ndtr(signs * (X @ p)), np.zeros(5), None


def poisson(rng):
    X = design(rng, 500, 6)
    y = rng.poisson(np.exp(X @ [2, 0.3, -0.2, 0.1, 0, 0.4]))
    constant = special.gammaln(y + 1)
    return lambda p, xp, sp: xp.exp(X @ p) - y * (X @ p) + constant, np.zeros(6), None


def negative_binomial(rng):
    X = design(rng, 600, 4)
    y = rng.poisson(rng.gamma(2, np.exp(X @ [1.5, 0.4, -0.3, 0.1]) / 2))

    def terms(p, xp, sp):
        mean, r = xp.exp(X @ p[:4]), p[4]
        constant = sp.gammaln(r) - sp.gammaln(y + r) + special.gammaln(y + 1)
        return constant + r * xp.log1p(mean / r) + y * xp.log1p(r / mean)

    return terms, [0, 0, 0, 0, 1], [FREE] * 4 + [POSITIVE]


def beta_regression(rng):
    X = np.c_[np.ones(40), rng.uniform(200, 450, 40), rng.integers(0, 2, (40, 2))]
    mean = special.expit(X @ [-6, 0.011, 1.5, 0.7])
    y = rng.beta(mean * 440, (1 - mean) * 440)

    def terms(p, xp, sp):
        a, b = sp.expit(X @ p[:4]) * p[4], sp.expit(-(X @ p[:4])) * p[4]
        constant = sp.gammaln(a) + sp.gammaln(b) - sp.gammaln(p[4])
        return constant - (a - 1) * np.log(y) - (b - 1) * np.log1p(-y)

    return terms, [0, 0, 0, 0, 10], [FREE] * 4 + [POSITIVE]


def zero_inflated(rng):
    x = rng.normal(size=800)
    y = rng.poisson(np.exp(1 + 0.5 * x)) * (rng.random(800) > 0.3)

    def terms(p, xp, sp):
        eta = p[0] + p[1] * x
        counts = xp.exp(y * eta - xp.exp(eta) - special.gammaln(y + 1))
        return -xp.log(p[2] * (y == 0) + (1 - p[2]) * counts)

    return terms, [0.5, 0, 0.5], [FREE, FREE, SHARE]


def censored_weibull(rng):
    X = design(rng, 400, 3)
    life = np.exp(X @ [7, 0.5, -0.3]) * rng.weibull(1.7, 400)
    seen, t = life < 1500, np.log(np.minimum(life, 1500))

    def terms(p, xp, sp):
        z = p[3] * (t - X @ p[:3])
        return xp.exp(z) - seen * (z + xp.log(p[3]))

    return terms, [6, 0, 0, 1], [FREE] * 3 + [POSITIVE]


def tobit(rng):
    X = design(rng, 500, 4)
    y = np.maximum(X @ [300, 900, -400, 100] + rng.normal(0, 1100, 500), 0)

    def terms(p, xp, sp):
        z = (y - X @ p[:4]) / p[4]
        return xp.where(y > 0, z * z / 2 + xp.log(p[4]), -sp.log_ndtr(z))

    return terms, [500, 0, 0, 0, 800], [FREE] * 4 + [POSITIVE]


def cox(rng):
    X = rng.normal(size=(300, 4))
    X = X[np.argsort(-rng.exponential(np.exp(-X @ [0.7, -0.4, 0, 0.2])))]
    return lambda p, xp, sp: xp.log(xp.cumsum(xp.exp(X @ p))) - X @ p, np.zeros(4), None


def multinomial(rng):
    X = design(rng, 1500, 6)
    scores = np.c_[np.zeros(1500), X @ rng.normal(size=(6, 4)) / 2]
    chosen = np.eye(5)[(scores + rng.gumbel(size=(1500, 5))).argmax(axis=1), 1:]

    def terms(p, xp, sp):
        scores = X @ p.reshape(6, 4)
        return xp.log1p(xp.exp(scores).sum(axis=1)) - (chosen * scores).sum(axis=1)

    return terms, np.zeros(24), None


def mixture(rng):
    y = np.where(rng.random(500) < 0.35, rng.normal(54, 6, 500), rng.normal(80, 6, 500))

    def terms(p, xp, sp):
        a, b = (xp.exp(-(((y - p[k]) / p[k + 2]) ** 2) / 2) / p[k + 2] for k in (1, 2))
        return -xp.log(p[0] * a + (1 - p[0]) * b)

    return terms, [0.5, 50, 85, 10, 10], [SHARE, FREE, FREE, POSITIVE, POSITIVE]


def peak_on_background(rng):
    y = np.r_[rng.normal(125, 2, 300), 100 + rng.exponential(30, 5000)]

    def terms(p, xp, sp):
        peak = xp.exp(-(((y - p[2]) / p[3]) ** 2) / 2) / (p[3] * (2 * np.pi) ** 0.5)
        return (p[0] + p[1]) / y.size - xp.log(p[0] * peak + p[1] * xp.exp((100 - y) / p[4]) / p[4])

    return terms, [200, 4000, 124, 3, 25], [POSITIVE, POSITIVE, FREE, POSITIVE, POSITIVE]


def arch(rng):
    y = np.zeros(1500)
    for i in range(2, y.size):
        y[i] = rng.normal() * (4e-5 + 0.3 * y[i - 1] ** 2 + 0.2 * y[i - 2] ** 2) ** 0.5

    def terms(p, xp, sp):
        variance = p[0] + p[1] * y[1:-1] ** 2 + p[2] * y[:-2] ** 2
        return (xp.log(variance) + y[2:] ** 2 / variance) / 2

    return terms, [1e-4, 0.1, 0.1], [POSITIVE, SHARE, SHARE]


def gaussian_process(rng):
    t = np.sort(rng.uniform(0, 20, 60))
    squares = np.subtract.outer(t, t) ** 2
    y = np.linalg.cholesky(np.exp(-squares / 4) + 0.04 * np.eye(60)) @ rng.normal(size=60)

    def terms(p, xp, sp):
        L = xp.linalg.cholesky(p[0] * xp.exp(-squares / p[1]) + p[2] * np.eye(60))
        return xp.log(xp.diagonal(L)) + xp.linalg.solve(L, y) ** 2 / 2

    return terms, [1, 1, 0.3], [(1e-3, 100)] * 3


MODELS = (
    normal, gamma, student, extreme_values, logit, logit_in_raw_units, logit_by_year, probit,
    poisson, negative_binomial, beta_regression, zero_inflated, censored_weibull, tobit, cox,
    multinomial, mixture, peak_on_background, arch, gaussian_process,
)  # fmt: skip


@cache
def problem(model, seed=0):
    """With the estimate and its errors, by Newton's method on JAX's derivatives."""
    jax, sp = import_module("jax"), import_module("jax.scipy.special")
    terms, start, bounds = model(np.random.default_rng(seed))
    start = np.array(start, float)

    def nll(p):
        with np.errstate(all="ignore"):
            return terms(np.asarray(p), np, special).sum()

    def traced(p):
        return terms(p, jax.numpy, sp).sum()

    def in_single(p, both=jax.jit(jax.value_and_grad(traced))):  # noqa: B008
        with jax.enable_x64(False):
            value, gradient = both(np.asarray(p, np.float32))
        return float(value), np.asarray(gradient, float)

    best = sx.minimize(nll, start, bounds=bounds).x
    with jax.enable_x64(True):
        slope, curvature = jax.jit(jax.grad(traced)), jax.jit(jax.hessian(traced))
        for _ in range(3):
            best = best - np.linalg.solve(hessian := np.array(curvature(best)), slope(best))
    errors = np.sqrt(np.linalg.inv(hessian).diagonal())
    starts = {"cold": start, "from the answer": best, "single precision": start}
    return SimpleNamespace(
        nll=nll, in_single=in_single, starts=starts, bounds=bounds, errors=errors
    )


def run(p, solver, case):
    """The worst relative error of a standard error, and the calls."""
    start, single = p.starts[case], case == "single precision"
    if solver == "mle":
        found = sx.mle(p.in_single if single else p.nll, start, jac=single, bounds=p.bounds)
        errors, calls = np.sqrt(found.cov.diagonal()), found.nfev
    else:
        given = partial(_part, p.in_single, 1) if single else None
        nll = partial(_part, p.in_single, 0) if single else p.nll
        found = import_module("iminuit").Minuit(nll, start, grad=given)
        found.errordef, found.limits = found.LIKELIHOOD, p.bounds or [FREE] * start.size
        errors, calls = np.array(found.migrad().hesse().errors), found.nfcn + found.ngrad
    return np.nan_to_num(abs(errors / p.errors - 1), nan=np.inf).max(), calls


def _part(both, index, p):
    return both(p)[index]


@cache
def runs(solver, case):
    with warnings.catch_warnings(action="ignore"):
        return np.array([run(problem(model), solver, case) for model in MODELS]).T


class Likelihoods:
    params = (("mle", "iminuit"), ("cold", "from the answer", "single precision"))
    param_names = ("solver", "case")
    timeout = 600

    def setup(self, solver, case):
        try:
            import_module("jax"), import_module("iminuit")
        except ImportError:
            raise NotImplementedError("jax or iminuit is not installed") from None

    def track_right(self, solver, case):
        """Models whose errors are all within 1%, or 5% in single precision."""
        return int((runs(solver, case)[0] < (0.05 if case == "single precision" else 0.01)).sum())

    def track_worst_error(self, solver, case):
        return float(runs(solver, case)[0].max())

    def track_calls(self, solver, case):
        """Their geometric mean."""
        return float(np.exp(np.log(runs(solver, case)[1]).mean()))


@cache
def coverage():
    """Of the shape of a gamma distribution, by 1.96 errors and by the profile."""
    rng, covered = np.random.default_rng(0), []
    for y in rng.gamma(3, 2, (DRAWS, 200)):

        def nll(shape, scale, y=y):
            return (
                special.gammaln(shape) + shape * np.log(scale) - (shape - 1) * np.log(y) + y / scale
            )

        positive = dict.fromkeys(["shape", "scale"], POSITIVE)
        with np.errstate(all="ignore"):
            found = sx.mle(nll, {"shape": 2, "scale": 1}, bounds=positive)
        low, high = found.interval("shape")
        covered.append(
            [abs(found.params["shape"] - 3) < 1.96 * found.stderr["shape"], low < 3 < high]
        )
    return dict(zip(LikelihoodCoverage.params, 100 * np.mean(covered, axis=0), strict=True))


class LikelihoodCoverage:
    params = ("standard errors", "profile")
    param_names = ("interval",)
    timeout = 600

    def track_percent(self, interval):
        return coverage()[interval]

"""Libraries that call `minimize` for the user, each run for real."""

import jax
import lmfit
import numpy as np
import pytest
import scipy
import statsmodels.api as sm
from iminuit import Minuit
from numpy.testing import assert_allclose
from scipy import optimize
from scipy.optimize import minimize, rosen, rosen_der
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, WhiteKernel
from support import OBSERVED, TIMES, TRUTH, Recorded, decay, misfit, over

import scipyx_methods as sx

pytestmark = over([sx.cubic_newton, sx.bfgs, sx.lbfgs])
BOX = [(-2.0, 2.0)] * 2
SCIPY = tuple(map(int, scipy.__version__.split(".")[:2]))


def camel(x):
    """Six minima; the two lowest are -1.0316285."""
    a, b = x
    return (4 - 2.1 * a**2 + a**4 / 3) * a**2 + a * b + 4 * (b**2 - 1) * b**2


def assert_global(result, calls):
    assert calls
    assert result.fun == pytest.approx(-1.031628453, abs=1e-8)


def spy(method):
    calls = []

    def recording(*args, **options):
        calls.append(options)
        return method(*args, **options)

    return recording, calls


def test_basinhopping(method):
    local, calls = spy(method)
    result = optimize.basinhopping(
        camel, [1.5, 0.5], 20, stepsize=1, minimizer_kwargs={"method": local}, seed=0
    )
    assert_global(result, calls)


def test_dual_annealing(method):
    local, calls = spy(method)
    settings = {"method": local, "bounds": BOX}
    assert_global(
        optimize.dual_annealing(camel, BOX, maxiter=50, minimizer_kwargs=settings, seed=0), calls
    )


@pytest.mark.skipif(SCIPY < (1, 17), reason="polish takes a callable from SciPy 1.17")
def test_differential_evolution(method):
    local, calls = spy(method)
    assert_global(optimize.differential_evolution(camel, BOX, polish=local, tol=0.1, seed=0), calls)


def test_shgo(method):
    local, calls = spy(method)
    result = optimize.shgo(
        camel, BOX, n=32, minimizer_kwargs={"method": sx.for_shgo(local, gtol=1e-7)}
    )
    assert_global(result, calls)
    assert calls[0]["gtol"] == 1e-7
    assert calls[0]["bounds"] is not None


def test_statsmodels(method):
    rng = np.random.default_rng(0)
    X = sm.add_constant(rng.standard_normal((300, 2)))
    model = sm.Logit(rng.random(300) < 1 / (1 + np.exp(-X @ [0.5, 1, -1])), X)
    fit = model.fit(method="minimize", min_method=method, maxiter=200, disp=False)
    assert fit.mle_retvals["converged"]
    assert_allclose(fit.params, model.fit(disp=False).params, rtol=1e-7)


def test_a_badly_scaled_logit_converges_within_the_iterations_of_statsmodels(method):
    data = sm.datasets.spector.load()
    model = sm.Logit(data.endog, sm.add_constant(data.exog))
    fit = model.fit(method="minimize", min_method=method, disp=False)
    assert fit.mle_retvals["converged"]
    # It allows 35. That many steps of L-BFGS reach four digits here, in SciPy's L-BFGS-B too.
    digits = 1e-4 if method is sx.lbfgs else 1e-5
    assert_allclose(fit.params, model.fit(disp=False).params, rtol=digits)


def test_lmfit(method):
    parameters = lmfit.create_params(amplitude=1, rate={"value": 1, "min": 0}, offset=1)
    fitter = lmfit.Minimizer(lambda p: decay(TIMES, **p.valuesdict()) - OBSERVED, parameters)
    fit = fitter.scalar_minimize(method=method)
    assert fit.success
    assert_allclose(list(fit.params.valuesdict().values()), TRUTH, rtol=1e-6)


@pytest.mark.parametrize("limit", [None, (0, 5)])
def test_iminuit(method, limit):
    minuit = Minuit(lambda p: (misfit(p) ** 2).sum() / 0.05**2, [1.0, 1, 1])
    minuit.limits[1] = limit
    minuit.scipy(method=method)
    assert minuit.valid
    assert_allclose(minuit.values, TRUTH, rtol=1e-6)
    if method is sx.cubic_newton:
        errors = np.array(minuit.errors)
        assert_allclose(errors, minuit.hesse().errors, rtol=1e-2)


def test_gaussian_process(method):
    def optimizer(objective, theta, bounds):
        result = minimize(objective, theta, jac=True, bounds=bounds, method=method)
        return result.x, result.fun

    ours, theirs = (
        GaussianProcessRegressor(RBF() + WhiteKernel(), optimizer=o).fit(TIMES[:, None], OBSERVED)
        for o in (optimizer, "fmin_l_bfgs_b")
    )
    assert ours.log_marginal_likelihood_value_ >= theirs.log_marginal_likelihood_value_ - 1e-9
    assert_allclose(ours.kernel_.theta, theirs.kernel_.theta, atol=1e-3)


def test_jax_in_single_precision(method):
    def fun(x):
        return (100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2).sum()

    jac = Recorded(jax.jit(jax.grad(fun)))
    result = minimize(jax.jit(fun), [-1.2, 1], jac=jac, method=method)
    assert result.success
    assert rosen(result.x) < 1e-9
    assert_allclose(result.jac, rosen_der(result.x), atol=1e-4)

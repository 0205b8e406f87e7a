"""A masked point changes a fit just as deleting it does."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.sparse import coo_array
from scipy.sparse.linalg import aslinearoperator
from support import OBSERVED, TIMES, decay, decay_jac

import scipyx_methods as sx

BAD = np.isin(np.arange(30), [0, 7, 22])
SPREAD = np.linspace(0.05, 0.2, 30)
CORRELATED = 0.01 * 0.5 ** abs(np.subtract.outer(np.arange(30), np.arange(30)))
JACOBIANS = {
    "differences": None,
    "complex": "cs",
    "dense": decay_jac,
    "sparse": lambda *a: coo_array(decay_jac(*a)),
    "operator": lambda *a: aslinearoperator(decay_jac(*a)),
}


def hide(values, under=np.nan, where=BAD):
    return np.ma.array(np.where(where, under, values), mask=np.broadcast_to(where, values.shape))


def assert_as_if_deleted(fit, sigma=None):
    sigma = None if sigma is None else sigma[np.ix_(*[~BAD] * sigma.ndim)]
    popt, pcov = sx.curve_fit(decay, TIMES[~BAD], OBSERVED[~BAD], sigma=sigma)
    assert_allclose(fit[0], popt, rtol=1e-6)
    assert_allclose(fit[1], pcov, rtol=1e-4)


@pytest.mark.parametrize("jac", JACOBIANS)
@pytest.mark.parametrize("sigma", [SPREAD, CORRELATED], ids=["weights", "matrix"])
@pytest.mark.parametrize("under", [np.nan, -1e6])
@pytest.mark.parametrize("name", ["xdata", "ydata", "sigma", "f"])
def test_wherever_the_mask_is(name, under, sigma, jac):
    call = {"f": decay, "xdata": TIMES, "ydata": OBSERVED + 9 * BAD, "sigma": sigma}
    if name == "f":
        call["f"] = lambda t, a, b, c: hide(decay(t, a, b, c), under)
    else:
        call[name] = hide(call[name], under, BAD if call[name].ndim == 1 else BAD | BAD[:, None])
    assert_as_if_deleted(sx.curve_fit(**call, jac=JACOBIANS[jac]), sigma)


@pytest.mark.parametrize(
    ("xdata", "times"),
    [
        ((hide(TIMES), np.ones(30)), lambda x: x[0] * x[1]),
        (np.ma.column_stack([np.ones(30), hide(TIMES)]), lambda x: x[:, 0] * x[:, 1]),
        (hide(TIMES)[:, None], lambda x: x[:, 0]),
        (hide(TIMES).reshape(1, 5, 6), lambda x: x[0].ravel()),
        (list(hide(TIMES)), lambda x: x),
        ({"t": hide(TIMES, 1.0)}, lambda x: x["t"]),
    ],
)
def test_layouts_of_masked_xdata(xdata, times):
    fit = sx.curve_fit(lambda x, *p: decay(times(x), *p), xdata, OBSERVED, [1, 1, 1])
    assert_as_if_deleted(fit)


@pytest.mark.parametrize("xdata", [None, pd.DataFrame({"t": TIMES}), np.ones(3)])
def test_masked_image_with_any_xdata(xdata):
    image, sigma = hide(OBSERVED).reshape(5, 6), SPREAD.reshape(5, 6)
    fit = sx.curve_fit(lambda _, *p: decay(TIMES, *p).reshape(5, 6), xdata, image, [1, 1, 1], sigma)
    assert_as_if_deleted(fit, SPREAD)


def test_masks_and_omitted_nans_add_up():
    index = np.arange(30)
    x, y = hide(TIMES, where=index == 7), np.where(index == 22, np.nan, OBSERVED)
    sigma = hide(SPREAD, where=index == 0)
    options = {"nan_policy": "omit", "jac_sparsity": np.ones((30, 3)), "full_output": True}
    fit = sx.curve_fit(decay, x, y, sigma=sigma, **options)
    assert_as_if_deleted(fit, SPREAD)
    assert fit[2]["fvec"].shape == (27,)


@pytest.mark.parametrize("policy", [None, "raise"])
def test_a_nan_at_a_masked_point_is_no_error(policy):
    x = np.where(BAD, np.nan, TIMES)
    assert_as_if_deleted(sx.curve_fit(decay, x, hide(OBSERVED), nan_policy=policy))
    with pytest.raises(ValueError, match="xdata"):
        sx.curve_fit(decay, x[::-1], hide(OBSERVED), nan_policy=policy)


def test_a_fit_cannot_gain_by_masking_points():
    def model(t, start):
        return np.ma.sqrt(t - start)

    y = np.sqrt(TIMES + 0.01)
    assert_allclose(sx.curve_fit(model, TIMES, y, -30)[0], -0.01)
    with pytest.raises(ValueError, match="p0"):
        sx.curve_fit(model, TIMES, y, 1)


def test_masks_that_cannot_be_followed():
    with pytest.raises(ValueError, match="ydata"):
        sx.curve_fit(decay, TIMES, np.ma.masked_all(30))
    with pytest.raises(ValueError, match="xdata"):
        sx.curve_fit(decay, hide(TIMES), OBSERVED[:29])
    with pytest.raises(ValueError, match="sigma"):
        sx.curve_fit(decay, TIMES, OBSERVED, sigma=np.ma.masked_less(CORRELATED, 1e-9))


def test_a_masked_objective_is_undefined():
    result = sx.bfgs(lambda x: 5 * x[0] - np.ma.log(x[0]), [9.0])
    assert_allclose(result.x, 0.2, rtol=1e-6)

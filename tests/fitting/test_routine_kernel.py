"""The kernel of routine fits: its twin, the general solver, and what it must not certify."""

import zlib

import numpy as np
import pytest
from numpy.testing import assert_allclose

import scipyx_methods as sx
from scipyx_methods._routine.fit import curves, table
from scipyx_methods._routine.fit.run import engine

T = np.linspace(0, 4, 30)
FREE = np.array([[-np.inf], [np.inf]]).repeat(3, axis=1)


def decay(a, k, c):
    return a * np.exp(-k * T) + c


def noisy(seed):
    return decay(2.5, 1.3, 0.5) + np.random.default_rng(seed).normal(0, 0.05, T.size)


def run(module, model, y, start=(1.0, 1, 1), box=FREE, weights=1 + 0 * T):
    row = np.zeros(table.PARAMETERS + 3 + 9)
    module.fit_curve(model, (), y, weights, np.array(start), box, 0.0, 50, row, np.empty(T.size))
    return row


@pytest.mark.parametrize("seed", range(12))
def test_it_agrees_with_its_twin_and_the_general_solver(seed):
    rng, y, box = np.random.default_rng(seed), noisy(seed), FREE.copy()
    weights = rng.uniform(0.5, 2, T.size) * (rng.random(T.size) < 0.8)
    box[1, 1] = [np.inf, 1.1][seed % 2]
    box[:, 2] = [(-np.inf, np.inf), (1, 1), (0.6, 9)][seed % 3]
    general = sx.least_squares(lambda p: weights * (decay(*p) - y), np.ones(3), bounds=box)
    J = general.jac[:, free := box[0] < box[1]]
    for module in engine, curves:
        row = run(module, decay, y, box=box, weights=weights)
        inverse = row[table.PARAMETERS + 3 :].reshape(3, 3)
        assert row[table.OUTCOME] == table.CONVERGED
        assert_allclose(row[table.PARAMETERS :][:3], general.x, rtol=1e-6)
        assert_allclose(inverse[free][:, free], np.linalg.inv(J.T @ J), rtol=1e-3)
        assert not inverse[~free].any()


@pytest.mark.parametrize("start", [(1.0, 1, 1), (1.0, 9, 1), (0.1, 5, 3), (9.0, 0.1, -3)])
def test_it_calls_the_model_where_its_twin_does(start):
    """All but the first of these starts make it reject steps."""

    def calls_of(module):
        seen = []
        row = run(module, lambda *p: seen.append(p) or decay(*p), noisy(0), start)
        return seen, row

    with np.errstate(all="ignore"):
        (own, row), (twins, twin_row) = calls_of(engine), calls_of(curves)
    assert (row[table.TRIALS] > row[table.ITERATIONS] + 1) == (start != (1, 1, 1))
    assert row[table.OUTCOME] == twin_row[table.OUTCOME] == table.CONVERGED
    assert_allclose(own[:16], twins[:16], rtol=1e-4)


def jitter(*p):
    return np.random.default_rng(zlib.crc32(np.array(p).tobytes())).normal(size=T.size)


@pytest.mark.parametrize(
    "model",
    [
        lambda a, k, c: decay(a + c, k, 0),
        lambda a, k, c: decay(a, k, 0.5),
        lambda *p: decay(*p) + 1e-6 * jitter(*p),
        lambda *p: np.round(decay(*p), 5),
    ],
    ids=["dependent", "unused", "noisy", "stairs"],
)
def test_it_certifies_nothing_irregular(model, kernels):
    assert run(engine, model, noisy(0))[table.OUTCOME] == table.UNFINISHED


def test_a_fit_that_is_handed_on_repeats_no_call_and_counts_them_all(kernels):
    seen = []

    def dependent(_, a, k, c):
        seen.append((a, k, c))
        return decay(a + c, k, 0)

    with pytest.warns(Warning, match="do not determine"):
        info = sx.curve_fit(dependent, T, noisy(0), [1, 1, 1], full_output=True)[2]
    assert info["nfev"] == len(seen) == len(set(seen))


def test_an_error_carries_the_best_point(kernels):
    def failing(_, *p):
        if p[0] > 2.4:
            raise KeyError
        return decay(*p)

    with pytest.raises(KeyError) as caught:
        sx.curve_fit(failing, T, noisy(0), [1, 1, 1])
    best = caught.value.partial_result
    assert best.keys() == sx.least_squares(np.sin, 1).keys()
    assert best.cost == pytest.approx(((decay(*best.x) - noisy(0)) ** 2).sum() / 2)


def test_projection_is_linear_least_squares(kernels):
    rng = np.random.default_rng(0)
    basis, target, weights = (
        rng.normal(size=(3, 9)) * [[1], [1e-90], [1e50]],
        rng.normal(size=9),
        np.empty(4),
    )
    scaled = (basis / [[1], [1e-90], [1e50]]).T
    expected, squares = np.linalg.lstsq(scaled, target, rcond=None)[:2]
    left = kernels.project_out(np.vstack([basis, 2 * basis[0]]), target, weights)
    assert_allclose(weights * [1, 1e-90, 1e50, 1], [*expected, 0])
    assert left == pytest.approx(squares[0])

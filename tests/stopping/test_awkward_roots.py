"""`root` succeeds at a root, whatever the units of the equations, and nowhere else."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import FITTERS, over

import scipyx_methods as sx


@pytest.mark.parametrize(("months", "rate", "guess"), [(48, 0.003, 0.04), (120, 0.006, 0.05)])
def test_the_rate_of_a_loan_from_a_guess_far_too_high(months, rate, guess):
    principal = 250 * np.sum((1 + rate) ** -np.arange(1.0, months + 1))
    result = sx.root(lambda r: 250 * (1 - (1 + r) ** -months) / r - principal, guess)
    assert result.success
    assert_allclose(result.x, rate, rtol=1e-6)


@over(FITTERS)
@pytest.mark.parametrize("gap", [0.5, 1e-3])
def test_a_change_of_sign_at_a_jump_is_not_a_root(method, gap):
    result = sx.root(lambda x: x - 4 + np.where(x < 4, -gap, gap), 7.0, method=method)
    assert not result.success


@over(FITTERS)
@pytest.mark.parametrize("unit", [1e-14, 1, 1e14])
@pytest.mark.parametrize(
    ("equations", "start"),
    [
        (lambda x: (x - 2) ** 2 + 0.1, [5.0]),
        (lambda x: np.array([x @ x - 1, x[0] + x[1] - 3]), [2.0, 0.5]),
        (lambda x: np.array([x[0] - 1, x[0] - 1.001]), [0.0]),
    ],
    ids=["parabola", "line_misses_circle", "inconsistent"],
)
def test_no_unit_turns_a_near_miss_into_a_root(method, unit, equations, start):
    result = sx.root(lambda x: unit * equations(x), start, method=method, options={"maxfun": 1000})
    assert not result.success


@over(FITTERS)
@pytest.mark.parametrize("units", [(1e-14, 1e-14), (1e14, 1e14), (1e5, 1e-5)], ids=str)
def test_no_unit_hides_a_root(method, units):
    result = sx.root(
        lambda x: np.multiply(units, [x @ x - 13, x[0] * x[1] - 6]), [4.0, 1.0], method=method
    )
    assert result.success
    assert_allclose(result.x, [3, 2], rtol=1e-6)


def test_an_equilibrium_whose_equations_span_twelve_decades():
    # Ammonia in water. Eliminating the rest leaves a cubic in [OH-] with one positive root.
    kb, kw, dissolved = 1.7e-5, 1e-14, 0.04
    hydroxide = np.roots([1, kb, -kw - kb * dissolved, -kb * kw]).real.max()
    ammonium = hydroxide - kw / hydroxide

    def balance(c):
        nh3, nh4, oh, h = c
        return [nh4 * oh - kb * nh3, oh * h - kw, nh3 + nh4 - dissolved, nh4 + h - oh]

    result = sx.root(balance, [0.02, 0.02, 1e-7, 1e-7])
    assert result.success
    assert_allclose(result.x, [dissolved - ammonium, ammonium, hydroxide, kw / hydroxide], 1e-5)


def test_a_start_at_a_maximum_of_the_residual_is_left():
    result = sx.root(lambda x: [x[0] ** 2 + 4 * x[1] ** 2 - 8, x[0] - 2 * x[1]], [0, 0])
    assert result.success
    assert_allclose(abs(result.x), [2, 1], rtol=1e-7)


@over(FITTERS)
@pytest.mark.parametrize("seed", range(3))
def test_a_linear_system_solved_to_rounding_is_a_root(method, seed):
    rng = np.random.default_rng(seed)
    A, b = np.eye(3) + rng.normal(0, 0.2, (3, 3)), np.array([0, 2.0, 0])
    result = sx.root(lambda x: A @ x - b, b, jac=lambda x: A, method=method)
    assert result.success
    assert_allclose(result.x, np.linalg.solve(A, b), atol=1e-8)


@pytest.mark.parametrize("unit", [1e-5, 4e-4, 1e-3])
@pytest.mark.parametrize("centre", [-1.6, 0.7])
@pytest.mark.parametrize("start", [-4, 3, 5])
def test_a_flat_quartic_is_not_taken_for_noise(unit, centre, start):
    assert not sx.root(lambda x: (x / unit - centre) ** 4 + 6e-4, start * unit).success

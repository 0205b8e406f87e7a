"""Global solutions of the shifted system, held to their optimality conditions."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from scipyx_methods import _kernels
from scipyx_methods._kernels import twins
from scipyx_methods._model.curvature.dense import Dense

KINDS = ["definite", "indefinite", "singular", "hard", "nearly hard", "scaled", "zero gradient"]


def instance(kind, n, rng):
    basis = np.linalg.qr(rng.standard_normal((n, n)))[0]
    values, parts = np.sort(rng.standard_normal(n)), rng.standard_normal(n)
    if kind in ("definite", "singular"):
        values = np.sort(abs(values))
    if kind == "singular":
        values[: n // 2] = 0
        parts[: n // 2] *= rng.integers(2)
    if "hard" in kind:
        repeats = rng.integers(1, 3)
        values[:repeats] = values[0] - 1 - abs(values[0])
        parts[:repeats] *= 1e-9 * (kind == "nearly hard")
    H, g = basis * values @ basis.T, basis @ parts * (kind != "zero gradient")
    if kind == "scaled":
        sizes = 10 ** rng.uniform(-4, 4, n)
        H, g = H * np.outer(sizes, sizes), g * sizes
    unit = 10.0 ** rng.integers(-12, 12)
    return unit * (H + H.T) / 2, unit * g, unit


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("cubic", [False, True])
@given(n=st.integers(2, 12), seed=st.integers(0, 10**6), size=st.floats(-3, 3), warm=st.booleans())
def test_optimality_conditions(kernels, kind, cubic, n, seed, size, warm):
    rng = np.random.default_rng(seed)
    H, g, unit = instance(kind, n, rng)
    radius, slope = (0.0, 10**size / unit) if cubic else (10**size, 0.0)
    with np.errstate(all="ignore"):
        step = Dense(H).step(g, radius, slope, warm * unit * 10 ** rng.uniform(-3, 3), 1e-12)
    s, shift, scale = step.s, step.shift, np.linalg.norm(H, 2)
    length, target = np.linalg.norm(s), radius + slope * step.shift
    residual = np.linalg.norm(H @ s + shift * s + g)
    assert residual <= 1e-9 * ((scale + shift) * length + np.linalg.norm(g))
    assert shift >= 0
    assert np.linalg.eigvalsh(H)[0] + shift >= -1e-10 * scale
    assert length <= target * (1 + 1e-6)
    if shift > 1e-7 * scale:
        assert length == pytest.approx(target, rel=1e-6)
    assert step.length == pytest.approx(length, rel=1e-9)
    assert abs(step.decrease + g @ s + s @ H @ s / 2) <= 1e-9 * (scale + shift) * length**2


def test_every_compiled_kernel_has_a_twin():
    def names(module):
        return {name for name in vars(module) if not name.startswith("_")}

    assert names(_kernels.kernels) == names(twins)


@pytest.mark.parametrize("seed", range(20))
def test_refinement_kernels_match_dense_formulas(kernels, seed):
    rng = np.random.default_rng(seed)
    root = rng.standard_normal((5, 5))
    A = root @ root.T + np.eye(5)
    s, g, noise = rng.standard_normal((3, 5))

    move = np.linalg.solve(A, g)
    kernels.orthogonal_newton(g, s, np.linalg.solve(A, s), move)
    bordered = np.block([[A, s[:, None]], [s, 0]])
    assert_allclose(move, np.linalg.solve(bordered, np.r_[-g, 0])[:5])

    y, rhs, mean = A @ s, g.copy(), A @ s + 0.05 * noise
    weight, curvature = kernels.secant_pair(s, g - mean, g, y, rhs)
    move = np.linalg.solve(A, rhs)
    kernels.secant_move(s, y, g, weight, curvature, 1e9, move)
    updated = A - np.outer(A @ s, A @ s) / (s @ A @ s) + np.outer(y, y) / (s @ y)
    assert_allclose(updated @ move, -g)

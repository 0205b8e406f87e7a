"""The compiled kernels of SQP against their twins, and the update against its definition."""

from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from scipyx_methods._inputs.box import Box
from scipyx_methods._kernels import kernels as loaded
from scipyx_methods._kernels import twins
from scipyx_methods._solvers.constraints.ranges import Ranges


def arguments(name, rng, m=5, n=4):
    A, x, y = rng.normal(size=(m, n)), 3 * rng.normal(size=n), rng.normal(size=m)
    sizes, rows = rng.random(n), rng.random((3, m))
    return {
        "row_violations": (y, -rows[0], np.where(rows[1] < 0.5, rows[1], np.inf), rows[2]),
        "at_most": (rows[0], rows[1], 5.0),
        "row_reach": (abs(A), x, rng.normal(size=n), sizes, rows[0] / 9, np.zeros(n), rows[1]),
        "step_reduction": (A, x, y * (rows[0] < 0.7), rows[1], -0.3),
        "next_penalties": (y, 1.2, rows[0], 0.5, 3 * rows[1], rng.random() < 0.5, rows[2]),
        "row_weights": (abs(A) * (y > -1)[:, None], sizes, 0.5, 9 * rows[0] * (y > 0), rows[1]),
        "damped_update": (A.T @ A, sizes, x, abs(x), rng.random() < 0.5, 0.2, 0.1, np.eye(n)),
    }[name]


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize(
    "name",
    [
        "row_violations",
        "at_most",
        "row_reach",
        "step_reduction",
        "next_penalties",
        "row_weights",
        "damped_update",
    ],
)
def test_they_agree(name, seed):
    outcomes = []
    for module in loaded, twins:
        given = arguments(name, np.random.default_rng(seed))
        outcomes.append([getattr(module, name)(*given) or 0.0, *given])
    for ours, theirs in zip(*outcomes, strict=True):
        assert_allclose(ours, theirs, rtol=1e-10, atol=1e-12)


@pytest.mark.parametrize("curvature", [3.0, -1.0])
def test_the_update_is_a_secant_one_unless_that_would_be_indefinite(kernels, curvature):
    s, y, out = np.array([1.0, 0]), np.array([curvature, 1]), np.empty((2, 2))
    assert kernels.damped_update(np.eye(2), s, y, np.ones(2), False, 0.2, 0.1, out)
    assert_allclose(out @ s, y if curvature > 0 else [0.2, 0.4])
    assert np.linalg.eigvalsh(out).min() > 0


def test_rounding_that_was_measured_as_noise_excuses_no_violation_far_out():
    def allowance(terms):
        rows = SimpleNamespace(linear=np.zeros(1, bool), eps=2e-16, limits=Box(*np.zeros((2, 1))))
        ranges, one = Ranges(rows), np.ones(1)
        ranges.begin(SimpleNamespace(reach=one, violation=one, constraint_noise=1e-15 * one))
        ranges.noise = 1e-3 * one
        far = SimpleNamespace(sizes=np.full((1, 1), terms), c=0 * one, reach=terms * one)
        far.constraint_noise = ranges.constraint_noise(one, far)
        return ranges.allowance(far)[0]

    assert allowance(1e15) < 1e-4 < 1e-3 < allowance(1.0)

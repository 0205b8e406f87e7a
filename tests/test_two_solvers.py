"""The routine solver calls the user's function where the general solver does.

Each problem is chosen for a part of the algorithm. The test checks that the general solver uses
that part, so deleting it from either solver, or from both, fails. The two may part near the answer,
as each certifies it in its own way.
"""

import numpy as np
import pytest
from hock_schittkowski import PROBLEMS
from numpy.testing import assert_allclose
from support import Recorded

import scipyx_methods as sx
from scipyx_methods import _kernels, problems
from scipyx_methods._kernels.pairs import Pairs
from scipyx_methods._solvers.constraints.sqp.sqp import SQP
from scipyx_methods._solvers.constraints.sqp.subproblem import Subproblem
from scipyx_methods._solvers.equations.secant_step import SecantStep
from scipyx_methods._solvers.steps import refine
from scipyx_methods._solvers.steps.ray import Ray
from scipyx_methods._solvers.steps.shift_rules import AdaptiveCubic, AdaptiveShift, TrustRadius

pytestmark = pytest.mark.skipif(not sx.COMPILED, reason="the extension is not built")
SECOND_ORDER_STEPS = [
    sx.trust_region,
    sx.cubic_newton,
    sx.regularized_newton,
    sx.newton,
    sx.nonmonotone_newton,
]


def always(*_):
    return True


# Where each part is in the general solver, and whether a call of that has acted, from what it
# returned and what it was given.
PARTS = {
    "second-order correction": (Subproblem, "corrected", always),
    "deferred correction": (
        SQP,
        "_judge_corrected",
        lambda judged, sqp, point, found, trial, plain, _: judged[1] is trial and judged[0] > plain,
    ),
    "rejected SQP step": (SQP, "_stiffen", always),
    "rejected trust step": (TrustRadius, "rejected", always),
    "rejected cubic step": (AdaptiveCubic, "rejected", always),
    "rejected shift": (AdaptiveShift, "rejected", always),
    "rise in f": (Ray, "sufficient", lambda met, ray, trial, *_: met and trial.f > ray.start.f),
    "diagonal scaling": (Pairs, "solve", lambda _, pairs, vector: pairs.first.size > 1),
    "full matrix": (Pairs, "as_upper", always),
    "return to the valley": (refine, "return_to_valley", always),
    "step with the old Hessian": (refine, "secant_steps", always),
    "rejected secant step": (SecantStep, "_judge", lambda accepted, *_: not accepted),
    "leap": (SecantStep, "_leap", lambda leapt, *_: leapt),
}


@pytest.fixture
def assert_same_calls(monkeypatch):
    def compare(part, function, solve, most=30):
        """Up to `most` calls are compared, before rounding errors can have grown."""
        routine, general, used_at = Recorded(function), Recorded(function), []
        answer = solve(routine)
        if part is not None:
            owner, name, has_acted = PARTS[part]
            original = getattr(owner, name)

            def watched(*args):
                if has_acted(returned := original(*args), *args):
                    used_at.append(len(general))
                return returned

            monkeypatch.setattr(owner, name, watched)
        monkeypatch.setattr(_kernels, "COMPILED", False)
        other = solve(general)
        assert answer.success and other.success
        assert_allclose(other.x, answer.x, rtol=1e-5, atol=1e-6)
        near = np.isclose(routine.points, answer.x, rtol=0.03, atol=0.03).all(axis=1)
        count = min(near.argmax() + 1, most)
        assert count > (2 if part is None else min(used_at))
        assert_allclose(routine.points[:count], general.points[:count], rtol=1e-5, atol=1e-5)

    return compare


@pytest.mark.parametrize(
    ("method", "problem", "part"),
    [
        (sx.bfgs, problems.rosenbrock, None),
        (sx.bfgs, problems.helical_valley, None),
        (sx.lbfgs, problems.rosenbrock, None),
        (sx.lbfgs, problems.helical_valley, None),
        (sx.lbfgs, problems.brown_badly_scaled, None),
        (sx.newton, problems.rosenbrock, None),
        (sx.newton, problems.beale, None),
        (sx.nonmonotone_newton, problems.rosenbrock, "rise in f"),
        (sx.nonmonotone_newton, problems.helical_valley, None),
        (sx.regularized_newton, problems.rosenbrock, "rejected shift"),
        (sx.trust_region, problems.rosenbrock, "rejected trust step"),
        (sx.trust_region, problems.brown_badly_scaled, "rejected trust step"),
        (sx.cubic_newton, problems.rosenbrock, "rejected cubic step"),
        (sx.cubic_newton, problems.bard, "rejected cubic step"),
        (sx.cubic_newton, problems.bard, "return to the valley"),
        (sx.cubic_newton, problems.beale, "step with the old Hessian"),
    ],
)
def test_minimize(method, problem, part, assert_same_calls):
    p = problem()
    assert_same_calls(part, p.fun, lambda fun: method(fun, p.x0, jac=p.jac, hess=p.hess))


@pytest.mark.parametrize("n", [60, 150])
@pytest.mark.parametrize("bounds", [None, [(-0.5, 0.97)]])
@pytest.mark.parametrize("method", [sx.bfgs, sx.lbfgs])
def test_uneven_scales(method, bounds, n, assert_same_calls):
    weights = np.geomspace(1, 1e4, n)

    def fun(x):
        return weights @ (2 * np.sinh((x - 1) / 2) ** 2)

    given = {"jac": lambda x: weights * np.sinh(x - 1), "bounds": bounds}
    x0 = np.cos(np.arange(n)) / 2
    assert_same_calls(
        None if bounds else "diagonal scaling", fun, lambda f: method(f, x0, **given), 50
    )


def test_bfgs_goes_over_to_a_full_matrix(assert_same_calls):
    p = problems.rosenbrock(20)
    assert_same_calls("full matrix", p.fun, lambda fun: sx.bfgs(fun, p.x0, jac=p.jac), most=80)


@pytest.mark.parametrize("method", [sx.bfgs, sx.lbfgs, *SECOND_ORDER_STEPS])
def test_bounds(method, assert_same_calls):
    p = problems.rosenbrock()
    given = {"jac": p.jac, "hess": p.hess, "bounds": [(-2, 0.8), (0, 2)]}
    assert_same_calls(None, p.fun, lambda fun: method(fun, p.x0, **given))


def complex_step(function):
    return lambda x: (
        np.transpose([np.imag(function(x + 1e-30j * e)) for e in np.eye(x.size)]) * 1e30
    )


@pytest.mark.parametrize(
    ("number", "factor", "part"),
    [
        *[(*case, "second-order correction") for case in [(6, 3), (7, -3), (27, 0.3), (34, -3)]],
        *[(*case, "rejected SQP step") for case in [(7, 1), (78, 3)]],
        *[(*case, "deferred correction") for case in [(6, 1), (10, 1), (27, 1)]],
    ],
)
def test_sqp(number, factor, part, assert_same_calls):
    f, equalities, inequalities, bounds, start, _ = PROBLEMS[number]

    def fun(x):
        return f(*x)

    def row(x):
        return np.array((equalities or inequalities)(*x))

    rows = {"type": "eq" if equalities else "ineq", "fun": row, "jac": complex_step(row)}
    given = {"jac": complex_step(fun), "bounds": bounds, "constraints": rows}
    x0 = factor * np.array(start) + 0.1
    assert_same_calls(part, fun, lambda recorded: sx.bfgs(recorded, x0, **given))


@pytest.mark.parametrize(
    ("problem", "factor", "given", "part"),
    [
        (problems.rosenbrock, 1, False, "leap"),
        (problems.rosenbrock, 10, True, "leap"),
        (problems.powell_badly_scaled, 1, True, "leap"),
        (problems.helical_valley, 10, True, "leap"),
        (problems.helical_valley, 1, False, "rejected secant step"),
        (problems.helical_valley, 1, True, "rejected secant step"),
    ],
)
def test_root(problem, factor, given, part, assert_same_calls):
    p = problem()
    jac = p.residual_jac if given else None
    assert_same_calls(part, p.residuals, lambda fun: sx.root(fun, factor * p.x0, jac=jac))

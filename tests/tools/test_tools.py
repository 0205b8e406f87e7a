"""`check_derivatives`, `compare`, the plots and the progress bar."""

import sys
from types import SimpleNamespace

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import minimize, rosen, rosen_der, rosen_hess, rosen_hess_prod
from scipy.sparse import csr_array
from scipy.sparse.linalg import aslinearoperator
from support import (
    BY_GRADIENTS,
    Recorded,
    bowl_jac,
    misfit,
    misfit_jac,
    on_bowl,
    on_decay,
    on_rosenbrock,
    over,
)

import scipyx_methods as sx
from scipyx_methods import problems

X = np.array([0.3, -1.7, 2.1, 0.9])


def spoilt(function, entry):
    def wrong(*args):
        value = function(*args)
        value[entry] *= 1.001
        return value

    return wrong


def entries(check):
    return [(wrong.name, wrong.entry) for wrong in check.wrong]


@pytest.mark.parametrize("problem", problems.more_garbow_hillstrom(), ids=lambda p: p.name)
def test_right_derivatives_pass(problem):
    x = problem.x0 + 0.1
    assert sx.check_derivatives(problem.fun, x, problem.jac, problem.hess)
    assert sx.check_derivatives(problem.residuals, x, problem.residual_jac)


def test_wrong_entries_are_named():
    check = sx.check_derivatives(rosen, X, spoilt(rosen_der, 2), rosen_hess, rosen_hess_prod)
    assert (bool(check), entries(check)) == (False, [("jac", (2,))])
    assert "jac[2]" in str(check)
    assert check.wrong[0].expected == pytest.approx(rosen_der(X)[2])
    check = sx.check_derivatives(misfit, [1, 2, 3], spoilt(misfit_jac, (7, 1)))
    assert entries(check) == [("jac", (7, 1))]
    check = sx.check_derivatives(rosen, X, rosen_der, hessp=spoilt(rosen_hess_prod, 0))
    assert entries(check) == [("hessp", (0, 0)), ("hessp", (0, 1))]


@pytest.mark.parametrize("form", [np.asarray, csr_array, aslinearoperator])
@pytest.mark.parametrize("jac", [rosen_der, None])
def test_wrong_hessian_in_any_form(form, jac):
    check = sx.check_derivatives(rosen, X, jac, lambda x: form(spoilt(rosen_hess, (1, 2))(x)))
    assert entries(check) == [("hess", (1, 2))]


def test_check_respects_bounds_and_samples_large_problems():
    fun = Recorded(lambda x: (rosen(x), rosen_der(x)))
    assert sx.check_derivatives(fun, X, True, bounds=[(-1.7, 2.1)])
    assert -1.7 == np.min(fun.points) < np.max(fun.points) == 2.1
    p = problems.quartic(2000)
    assert "300 of the 2000" in sx.check_derivatives(p.fun, p.x0, p.jac).message


@over(BY_GRADIENTS)
def test_a_stall_points_at_the_gradient(method):
    assert (
        "wrong gradient is the likely cause" in on_bowl(method, jac=lambda x: -bowl_jac(x)).message
    )


def test_compare_counts_and_survives_a_failure(capsys):
    fun = Recorded(rosen)
    methods = {"<ours>": sx.cubic_newton, "broken": "dogleg?", "peer": "BFGS", "by name": "lbfgs"}
    table = sx.compare(fun, [-1.2, 1], methods, jac=rosen_der, hess=rosen_hess)
    assert capsys.readouterr().out == f"{table}\n"
    assert [row["outcome"] for row in table.rows] == ["success", "error", "success", "success"]
    assert sum(row["f calls"] for row in table.rows) <= len(fun)
    ours, alone = table.rows[0], on_rosenbrock(sx.cubic_newton)
    assert [ours[f"{c} calls"] for c in "fgH"] == [alone.nfev, alone.njev, alone.nhev]
    assert table.rows[2]["gradient"] == abs(rosen_der(table.results["peer"].x)).max()
    assert "dogleg?" in str(table)
    assert "&lt;ours&gt;" in table._repr_html_()
    assert "<ours>" not in table._repr_html_()


@pytest.mark.parametrize(
    "given",
    [{}, {"bounds": [(-2, 0.5)] * 2}, {"constraints": {"type": "eq", "fun": lambda x: x @ x - 1}}],
)
def test_compare_chooses_suitable_methods(given):
    table = sx.compare(rosen, [0.4, 0.4], jac=rosen_der, hess=rosen_hess, disp=False, **given)
    assert len(table.rows) >= 3
    assert_allclose([row["value"] for row in table.rows], table.rows[0]["value"], atol=1e-5)


def test_compare_shows_html_in_a_notebook(monkeypatch, capsys):
    shown = []
    monkeypatch.setitem(
        sys.modules, "IPython", SimpleNamespace(get_ipython=lambda: SimpleNamespace(kernel=1))
    )
    monkeypatch.setitem(sys.modules, "IPython.display", SimpleNamespace(display=shown.append))
    assert shown == [sx.compare(rosen, [0, 0], ["bfgs"])]
    assert capsys.readouterr().out == ""


def test_plot_history_draws_the_records():
    runs = {
        "newton": on_bowl(sx.newton, options={"history": True}),
        "fit": on_decay(None, history=True),
    }
    axes = Figure().subplots(1, 3)
    assert sx.plot_history(runs, axes) is axes
    for ax, field in zip(axes, ["grad_norm", "fun", "step_norm"], strict=True):
        for line, run in zip(ax.lines, runs.values(), strict=True):
            assert_array_equal(line.get_ydata(), [row[field] for row in run.history])
    with pytest.raises(ValueError, match="history=True"):
        sx.plot_history(on_bowl(sx.newton), axes)


def test_compare_and_plot_history_show_where_a_stage_changes():
    disc = {"type": "ineq", "fun": lambda x: 1.5 - x @ x}
    problem = {"jac": rosen_der, "hess": rosen_hess, "constraints": disc}
    run = sx.newton(rosen, [0, 0], history=True, **problem)
    own, sqp = (stage["nit"] for stage in run.stages)
    assert own > 0
    table = sx.compare(rosen, [0, 0], [sx.newton, "SLSQP"], **problem)
    for text in (repr(table), table._repr_html_()):
        assert text.count("by stage") == 1
        assert f"newton {own}, then sqp {sqp}" in text
    for ax in sx.plot_history(run, Figure().subplots(1, 3)):
        ((start, end),) = ax.collections[0].get_segments()
        assert start[0] == end[0] == own + 0.5
        assert [text.get_text() for text in ax.texts] == ["sqp"]


def test_plot_path_draws_iterates_and_the_constraint():
    circle = {"type": "eq", "fun": lambda x: x @ x - 1}
    run = on_rosenbrock(sx.bfgs, x0=[0.1, 0.2], constraints=circle, options={"return_all": True})
    ax = Figure().subplots()
    assert sx.plot_path(rosen, run, ax, constraints=circle) is ax
    assert_array_equal(ax.lines[0].get_xydata(), run.allvecs)
    assert_allclose(
        np.linalg.norm(ax.collections[-1].get_paths()[0].vertices, axis=1), 1, atol=1e-3
    )
    with pytest.raises(ValueError, match="two variables"):
        sx.plot_path(rosen, on_bowl(sx.bfgs, options={"return_all": True}), ax)


def test_progress_bar(capsys):
    result = on_bowl(sx.bfgs, options={"progress": True})
    assert f"{result.nit} iterations" in capsys.readouterr().err


def test_missing_extras_give_the_install_command(monkeypatch):
    for module in ("tqdm.auto", "matplotlib.pyplot"):
        monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match="pip install tqdm"):
        minimize(rosen, [0, 0], method=sx.bfgs, options={"progress": True})
    with pytest.raises(ImportError, match="pip install matplotlib"):
        sx.plot_history(on_decay(None, history=True))

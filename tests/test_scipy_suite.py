"""SciPy's own tests of `minimize`, `fsolve` and `leastsq`, aimed at ours.

`scipy_plugin` gives them our methods, and `optimize_plugin` the module `optimize`.
"""

import os
import subprocess
import sys
from pathlib import Path

import pytest
import scipy

import scipyx_methods as sx

# These state behaviour, and pass.
KEPT = """
test_cg_cornercase test_bfgs_gh_2169 test_bfgs_xrtol test_bfgs_hess_inv0_neg
test_bfgs_hess_inv0_semipos test_bfgs_hess_inv0_sanity test_bfgs_numerical_jacobian
test_finite_differences_jac
test_minimize_l_bfgs_b test_minimize_l_bfgs_b_ftol test_minimize_l_bfgs_b_maxfun_interruption
test_minimize_tol_parameter test_minimize_callback_copies_array test_no_increase
TestOptimizeSimple::test_nan_values
test_duplicate_evaluations test_minimize_automethod test_minimize_with_scalar
test_minimize_l_bfgs_b_bounds test_rosenbrock test_minimize_multiple_constraints
test_attributes_present test_result_x_shape_when_len_x_is_one
test_eb_constraints test_bounds_with_list test_minimize_maxiter_noninteger test_gh12594
test_x_overwritten_user_function test_gh12513_trustregion_exact_infinite_loop test_sparse_hessian
test_dogleg_accuracy test_dogleg_callback test_trust_ncg_hessp test_trust_ncg_start_in_optimum
test_trust_krylov_start_in_optimum test_trust_exact_start_in_optimum test_finite_difference
test_bfgs_double_evaluations test_minimize_coerce_args_param
test_respect_maxiter_trust_constr_ineq_constraints test_minimize_l_bfgs_b_incorrect_bounds
test_minimize_l_bfgs_b_bounds_FD test_hessian_update_strategy test_slsqp_respect_bounds
""".split()  # noqa: SIM905

# These fail, and are left out.
PINNED = {
    "SciPy's iterates, or its counts of calls": """
        test_cg test_bfgs test_ncg test_ncg_hess test_ncg_hessp test_bfgs_c1 test_bfgs_c2
        test_initial_step_scaling test_solver_concordance test_minimize_l_bfgs_maxls""",
    "which of several minima SciPy's path reaches": "test_himmelblau test_ncg_zero_xtol",
    "the wording of a message": """
        test_obj_func_returns_scalar test_invalid_c1_c2 test_l_bfgs_b_maxiter
        test_minimize_invalid_bounds test_all_bounds_equal""",
    "a status code that only one of SciPy's methods has": """
        test_respect_maxiter test_callback_stopiteration""",
    "a non-finite answer, where we return the best finite point": """
        test_bfgs_infinite test_bfgs_nan_return""",
    "a warning on failure with disp, where we print the message": """
        test_minimize_warnings_gh1953 test_dogleg_user_warning""",
    "an error when no Hessian is given, where we difference one": "test_finite_differences_hess",
    "a NaN in x0, which we refuse": "test_bfgs_nan",
    "a negative maxiter, which we refuse": "test_ncg_negative_maxiter",
    "NaN in jac for a fixed variable, even where the gradient was given": "test_equal_bounds",
}

# These pass without reaching our methods, and are left out.
IDLE = {
    "checks that minimize makes before it calls a method": "test_gh10771 test_ndim_error",
    "SciPy's private classes alone": "test_memoize_jac_with_bfgs",
    "Nelder-Mead, brute and minimize_scalar, for which we have no stand-in": """
        test_runtime_warning TestOptimizeScalar::test_nan_values""",
}

# Of SciPy's tests of SLSQP and trust-constr, all run and pass but these.
CONSTRAINED_LEFT_OUT = {
    "an x of exactly zero, from differences": "test_nested_minimization",
    "an error when no Hessian is given, where we difference one": "test_raise_exception",
    "trust-constr's own count of iterations": "test_issue_9044",
    "an error for redundant equalities, which we take": "test_gh20665_too_many_constraints",
    "a failure from a start at a saddle of the violation, which we solve": "test_issue_18882",
    "Nelder-Mead, for which we have no stand-in": "TestBoundedNelderMead",
}

# Against the module `optimize`, all the tests of these files run and pass but the ones below.
MODULE_FILES = """
optimize trustregion slsqp minimize_constrained tnc cobyla cobyqa lbfgsb_hessinv
constraint_conversion minpack least_squares _root
""".split()  # noqa: SIM905
MODULE_LEFT_OUT = {
    "SciPy's iterates, or its counts of calls or of callbacks": """
        test_cg test_bfgs test_ncg test_ncg_hess test_ncg_hessp test_neldermead test_l_bfgs_b
        test_cobyqa
        test_neldermead_initial_simplex test_initial_step_scaling test_issue_9044 test_full_result
        test_callback_stopiteration TestCOBYQA::test_minimize_simple test_respect_maxiter""",
    "an option that only tunes SciPy's steps": """
        test_bfgs_c1 test_bfgs_c2 test_invalid_c1_c2 test_minimize_l_bfgs_maxls""",
    "that SciPy stops short, where we reach the minimum": """
        test_neldermead_adaptive test_bounded_powell_vs_powell test_minimize_l_bfgs_b_ftol
        test_minimize_tol_parameter test_issue_18882 test_minimize_warnings_gh1953""",
    "which of several minima SciPy's path reaches": """
        test_himmelblau TestNewToOldSLSQP::test_list_of_problems""",
    "the last digits of SciPy's answer": """
        test_sparse_hessian test_nested_minimization test_options test_x_scale_options test_basic
        test_curvefit_simplecovariance""",
    "a budget that is spent to the last call, where we keep a few for the answer": """
        test_maxfev_test test_neldermead_limit test_powell_limit""",
    "the wording of a message, or the type of an error": """
        test_obj_func_returns_scalar test_minimize_array test_ndim_error
        test_minimize_invalid_bounds test_invalid_bounds
        test_all_bounds_equal test_nan_policy_1d test_nan_policy_2d
        test_nan_policy_2_3d test_gh20155_error_mentions_x0""",
    "an error or a warning for input that we accept": """
        test_finite_differences_hess test_raise_exception test_gh20665_too_many_constraints
        test_bounded_powell_outsidebounds test_warn_mixed_constraints test_warn_ignored_options
        TestCurveFit::test_bounds test_data_point_number_validation test_exact_tr_solver
        test_wrong_parameters test_linear_operator test_x_scale_jac_scale test_inconsistent_shape
        test_fun_wrong_dimensions test_rosenbrock_cropped test_bounds_not_supported
        test_m_less_n_not_supported test_sparse_not_supported test_jac_sparsity_not_supported
        test_LinearOperator_not_supported TestLM::test_loss test_small_tolerances_for_lm
        test_f_size""",
    "a non-finite answer, where we return the best finite point": """
        test_bfgs_infinite test_bfgs_nan_return""",
    "a negative maxiter, which we refuse": "test_ncg_negative_maxiter",
    "an x in single precision": "test_neldermead_respect_fp",
    "NaN in jac for a fixed variable, even where the gradient was given": "test_equal_bounds",
    "inf for all of pcov, where we give it only to the undetermined parameter": "test_pcov",
    "the pairs that L-BFGS-B has stored": "test_3",
}


def run_aimed(targets, selected, cwd, plugin="scipy_plugin", variable="ONLY_TESTS"):
    folders = Path(__file__).parent, Path(sx.__file__).parents[1]
    path = os.pathsep.join(map(str, folders))
    return subprocess.run(
        [sys.executable, "-m", "pytest", "-q", "-p", plugin, *targets],
        cwd=cwd,
        env=os.environ | {"PYTHONPATH": path, variable: " ".join(selected)},
        capture_output=True,
        text=True,
    )


@pytest.mark.skipif(scipy.__version__ < "1.17", reason="the lists are those of SciPy 1.17")
def test_scipys_tests_of_behaviour_pass(tmp_path):
    modules = [f"scipy.optimize.tests.test_{name}" for name in ("optimize", "trustregion")]
    done = run_aimed(["--pyargs", *modules], KEPT, tmp_path)
    assert done.returncode == 0, done.stdout[-5000:]
    assert not set(KEPT) & set(" ".join([*PINNED.values(), *IDLE.values()]).split())


@pytest.mark.skipif(scipy.__version__ < "1.17", reason="the list is that of SciPy 1.17")
def test_scipys_tests_of_constraints_pass(tmp_path):
    modules = [f"scipy.optimize.tests.test_{name}" for name in ("slsqp", "minimize_constrained")]
    others = f"not ({' or '.join(CONSTRAINED_LEFT_OUT.values())})"
    done = run_aimed(["--pyargs", *modules, "-k", others], [], tmp_path)
    assert done.returncode == 0, done.stdout[-5000:]


@pytest.mark.skipif(scipy.__version__ < "1.17", reason="the list is that of SciPy 1.17")
def test_scipys_tests_of_fsolve_and_leastsq_pass(tmp_path):
    chosen = "TestFSolve or TestLeastSq or test_fsolve_nfev"
    done = run_aimed(["--pyargs", "scipy.optimize.tests.test_minpack", "-k", chosen], [], tmp_path)
    assert done.returncode == 0, done.stdout[-5000:]


@pytest.mark.skipif(scipy.__version__[:4] != "1.17", reason="the list is that of SciPy 1.17")
def test_scipys_tests_pass_with_the_module_in_its_place(tmp_path):
    modules = [f"scipy.optimize.tests.test_{name}" for name in MODULE_FILES]
    left_out = MODULE_LEFT_OUT.values()
    done = run_aimed(["--pyargs", *modules], left_out, tmp_path, "optimize_plugin", "LEFT_OUT")
    assert done.returncode == 0, done.stdout[-5000:]


SAMPLE = """
import pytest
from scipy.optimize import minimize, rosen

@pytest.mark.parametrize("method", ["BFGS", "Nelder-Mead"])
def test_partly_ours(method):
    minimize(rosen, [0.0, 0.0], method=method)

def test_never_ours():
    minimize(rosen, [0.0, 0.0], method="Nelder-Mead")
"""


@pytest.mark.parametrize(
    ("name", "complaint"), [("test_never_ours", "never reaches"), ("test_absent", "selects no")]
)
def test_the_plugin_fails_a_name_that_tests_nothing(name, complaint, tmp_path):
    (tmp_path / "test_sample.py").write_text(SAMPLE)
    done = run_aimed(["test_sample.py"], ["test_partly_ours", name], tmp_path)
    assert done.returncode == 1
    assert f"{name} {complaint}" in done.stdout
    assert "test_partly_ours" not in done.stdout

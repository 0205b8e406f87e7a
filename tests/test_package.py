"""The package as a whole: imports, layers, types, examples and stored results."""

import ast
import os
import pickle
import re
import subprocess
import sys
from collections import defaultdict
from importlib import metadata
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import scipyx_methods as sx
from scipyx_methods._kernels import EXTENSIONS

ROOT, PACKAGE = Path(__file__).parents[1], Path(sx.__file__).parent
SOURCES = ".py", ".pyi", ".pyx", ".pxd", ".pxi"
# A layer may import only from those before it.
LAYERS = """
_version _typing _kernels _inputs _outcome _inverses _results problems
_model _model.differences _model.curvature _model.problem
_solvers _solvers.steps _solvers.stopping _solvers.stopping.probing _solvers.stopping.objective
_solvers.stopping.least_squares _solvers.constraints _solvers.constraints.sqp
_solvers.constraints.interior_point _solvers.constraints.augmented_lagrangian
_solvers.constraints.projected _solvers.equations _solvers.nonsmooth _solvers.derivative_free
_driver _routine _routine.fit _routine.root _routine.minimize _plans _methods _api
_fitting.curve _fitting.initial_guess _fitting.estimates _fitting.named _fitting.batch _fitting
_fitting.likelihood _tools optimize
"""


def python(*arguments, cwd, **environment):
    done = subprocess.run(
        [sys.executable, *map(str, arguments)],
        cwd=cwd,
        env=os.environ | environment,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_importing_loads_no_extra(tmp_path):
    loaded = python(
        "-c", "import sys; from scipyx_methods import *; print(*sys.modules)", cwd=tmp_path
    ).split()
    assert not {"matplotlib", "tqdm", "pandas", "IPython", "distributed"} & set(loaded)


def test_runs_without_the_extension(tmp_path):
    script = "import scipyx_methods as s; print(s.COMPILED, s.root(lambda x: x * x - 4, 1).x)"
    assert python("-c", script, cwd=tmp_path, SCIPYX_METHODS_PURE="1") == "False [2.]\n"


def test_the_version_has_one_source():
    assert metadata.version("scipyx_methods") == sx.__version__
    assert f"## {sx.__version__}\n" in (ROOT / "docs" / "changelog.md").read_text(encoding="utf-8")


BROKEN_EXTENSION = """
class Finder:
    def find_spec(self, name, *_):
        if name.endswith("._compiled"):
            raise {error}
import sys; sys.meta_path.insert(0, Finder())
"""


@pytest.mark.parametrize(
    ("pure", "error", "reason"),
    [
        ("1", "ImportError", "no: SCIPYX_METHODS_PURE is set"),
        ("", "ModuleNotFoundError(name=name)", "no: they were not built"),
        ("", "TypeError('wrong signature')", "no: they failed to load with TypeError('wrong"),
    ],
)
def test_show_config_says_why_the_extension_is_missing(tmp_path, pure, error, reason):
    script = BROKEN_EXTENSION.format(error=error) + "import scipyx_methods as s; s.show_config()"
    report = python("-c", script, cwd=tmp_path, SCIPYX_METHODS_PURE=pure)
    assert reason in report
    assert np.__version__ in report


@pytest.mark.parametrize("missing", EXTENSIONS)
def test_one_missing_extension_turns_them_all_off(tmp_path, missing):
    script = f"""
import sys; sys.modules[{missing!r}] = None
import scipyx_methods as s
fit = s.curve_fit(lambda t, a: a * t, [1, 2, 3], [2, 4, 6], [1])[0]
least = s.minimize(lambda x: (x[0] - 2) ** 2, [0]).x
print(s.COMPILED, *(x.round(6) for x in (fit, least, s.fsolve(lambda x: x * x - 4, 1))))
"""
    assert python("-c", script, cwd=tmp_path) == "False [2.] [2.] [2.]\n"


def layer_of(module):
    """Its place in LAYERS. A package that is not listed there is an error."""
    is_package = PACKAGE.joinpath(*module).is_dir()
    return LAYERS.split().index(".".join(module if is_package else module[:-1] or module))


def imports_of(path):
    """The modules of ours that a file imports, anywhere in it and in any form."""
    package = path.relative_to(PACKAGE.parent).parts[:-1]
    text = path.read_text(encoding="utf-8")
    if path.suffix not in (".py", ".pyi"):  # of Cython, only the imports are Python
        lines = re.findall(r"^ *(from \S+ c?import (?:\([^)]*\)|.*)|c?import .*)", text, re.M)
        text = "\n".join(lines).replace("cimport", "import")
    for node in ast.walk(ast.parse(text)):
        if isinstance(node, ast.Import | ast.ImportFrom):
            level = getattr(node, "level", 0)
            base = package[: len(package) - level + 1] if level else ()
            base += tuple(filter(None, (getattr(node, "module", "") or "").split(".")))
            for alias in node.names:
                top, *names = *base, *alias.name.split(".")
                target = PACKAGE.joinpath(*names)
                if top == PACKAGE.name and names[0] not in sx.__all__:
                    is_module = any(target.with_suffix(end).exists() for end in ("", *SOURCES))
                    yield tuple(names if is_module else names[:-1])


def test_imports_point_one_way():
    paths = {path for end in SOURCES for path in PACKAGE.rglob(f"*{end}")}
    paths = sorted(paths - {PACKAGE / "__init__.py"})
    imports = [(path, module) for path in paths for module in imports_of(path)]
    assert len(imports) > len(paths)
    assert (PACKAGE / "_routine" / "root" / "_compiled.pyx", ("_routine", "door")) in imports
    for path, module in imports:
        own = path.relative_to(PACKAGE).with_suffix("").parts
        assert layer_of(module) <= layer_of(own), f"{path} imports {'.'.join(module)}"


def test_no_two_constants_share_a_name():
    homes = defaultdict(list)
    for path in PACKAGE.rglob("*.py"):
        for statement in ast.parse(path.read_text(encoding="utf-8")).body:
            for node in ast.walk(statement) if hasattr(statement, "value") else ():
                if isinstance(node, ast.Name) and type(node.ctx) is ast.Store and node.id.isupper():
                    homes[node.id].append(path.name)
    assert len(homes) > 100
    assert {name: paths for name, paths in homes.items() if len(paths) > 1} == {}


def test_a_users_script_type_checks(tmp_path):
    script = """
import numpy as np
import scipyx_methods as sx

result = sx.cubic_newton(lambda x: x @ x, np.ones(2), M_update="doubling", gtol=1e-8)
done: bool = result.status == sx.Status.CONVERGED and sx.COMPILED
fit = sx.least_squares(lambda x: x - 1, [0.0], method=sx.modified_gauss_newton, residual_norm=1)
popt, pcov = sx.curve_fit(lambda t, a: a * t, [1, 2], [2, 4])
sx.bfgs(lambda x: x @ x, [1.0], line_search="exact")  # type: ignore[arg-type]
"""
    flags = ["--warn-unused-ignores", "--ignore-missing-imports", "--follow-imports=silent"]
    # mypy finds an installed package by its py.typed, but cannot follow an editable install.
    search = {"MYPYPATH": str(ROOT)} if PACKAGE.parent == ROOT else {}
    report = python("-m", "mypy", *flags, "-c", script, cwd=tmp_path, **search)
    assert "Success" in report
    assert (PACKAGE / "py.typed").exists()


@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.stem)
def test_examples_run(script, tmp_path):
    assert python(script, cwd=tmp_path, MPLBACKEND="Agg").strip()


@pytest.mark.skipif(np.__version__ < "2", reason="it holds arrays pickled by NumPy 2")
def test_stored_results_with_constraints_still_open():
    # By SQP and by the interior-point method, for f = x.x / 2 with x[0] = x[1] + 1.
    stored = pickle.loads((ROOT / "tests" / "stored" / "constrained-0.2.pickle").read_bytes())
    assert [result.x.size for result in stored] == [3, 120]
    for result in stored:
        assert_allclose(result.multipliers, [0.5])
        first = np.eye(result.x.size)[0]
        assert_allclose((result.hess_inv @ first)[:3], [0.5, 0.5, 0], atol=1e-9)


@pytest.mark.skipif(np.__version__ < "2", reason="it holds arrays pickled by NumPy 2")
def test_a_stored_result_with_a_deferred_jacobian_still_opens():
    # Of root, for 2 x = 1 in 1001 unknowns.
    result = pickle.loads((ROOT / "tests" / "stored" / "deferred-0.2.pickle").read_bytes())
    assert (result.success, type(result.jac)) == (True, np.ndarray)
    assert_allclose(result.x, 0.5)
    assert_allclose(result.jac, 2 * np.eye(1001), rtol=1e-7)


@pytest.mark.skipif(np.__version__ < "2", reason="it holds arrays pickled by NumPy 2")
def test_results_stored_by_the_first_release_still_open():
    # Of every form of hess_inv, for f = sum((1, 2, 3, ...) x^2) / 2 + sum(x^4).
    stored = pickle.loads((ROOT / "tests" / "stored" / "results-0.1.pickle").read_bytes())
    for result, inverse_times_ones in stored:
        assert result.status is sx.Status.CONVERGED
        assert result.history[-1].fun == result.fun
        assert_allclose(result.hess_inv @ np.ones(result.x.size), inverse_times_ones)


@pytest.mark.parametrize(
    "path",
    [
        "_methods.minimize minimize",
        "_fitting.least_squares least_squares",
        "_fitting.root root",
        "_fitting.fsolve fsolve",
        "_fitting.curve_fit curve_fit",
        "_fitting.leastsq leastsq",
        "_tools.compare compare",
    ],
)
def test_a_function_that_was_stored_under_its_old_module_still_opens(path):
    module, name = path.split()
    function = getattr(sx, name)
    assert pickle.loads(f"cscipyx_methods.{module}\n{name}\n.".encode()) is function
    assert pickle.dumps(function, 0).startswith(f"cscipyx_methods\n{name}\n".encode())


def test_a_comparison_stored_by_an_early_release_still_prints():
    (table,) = pickle.loads((ROOT / "tests" / "stored" / "comparison-0.2.pickle").read_bytes())
    assert "cubic_newton" in repr(table) and "cubic_newton" in table._repr_html_()


@pytest.mark.skipif(np.__version__ < "2", reason="they hold arrays pickled by NumPy 2")
@pytest.mark.parametrize("path", sorted(ROOT.glob("tests/stored/*")), ids=lambda path: path.stem)
def test_every_stored_result_prints(path):
    assert len(repr(pickle.loads(path.read_bytes()))) > 100

"""Every Python block of the README and the manual runs, a page at a time, and each docstring."""

import doctest
import inspect
import re
from pathlib import Path

import matplotlib
import pytest
from matplotlib import pyplot

import scipyx_methods as sx

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


@pytest.mark.parametrize("page", list(filter(blocks, PAGES)), ids=lambda page: page.name)
def test_code_blocks_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    matplotlib.use("Agg")
    namespace = {"__name__": "__docs__"}
    for block in blocks(page):
        exec(compile(block, page.name, "exec"), namespace)


@pytest.mark.parametrize("name", [name for name in sx.__all__ if name != "COMPILED"] + ["__init__"])
def test_each_public_name_has_an_example_that_runs(name, tmp_path, monkeypatch):
    """That of COMPILED, which is a plain bool, is in the package's own docstring."""
    monkeypatch.chdir(tmp_path)
    matplotlib.use("Agg")
    text = inspect.getdoc(sx if name == "__init__" else getattr(sx, name))
    example = doctest.DocTestParser().get_doctest(text, {}, name, name, 0)
    failed, attempted = doctest.DocTestRunner().run(example)
    pyplot.close("all")
    assert attempted > 0
    assert failed == 0


def test_the_reference_lists_every_public_name():
    words = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8").split()
    assert set(sx.__all__) <= set(words)

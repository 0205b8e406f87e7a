"""Sphinx settings. `make docs` builds the site."""

import scipyx_methods

project = "scipyx_methods"
version = release = scipyx_methods.__version__

extensions = ["myst_parser", "numpydoc", "sphinx.ext.autodoc", "sphinx.ext.autosummary"]
exclude_patterns = ["_build", "_templates"]
templates_path = ["_templates"]
default_role = "code"
myst_heading_anchors = 3

autodoc_typehints = "none"  # the docstrings give the types in words
autodoc_member_order = "bysource"
numpydoc_show_class_members = False

html_theme = "pydata_sphinx_theme"
html_title = f"scipyx_methods {version}"
html_show_copyright = html_show_sourcelink = False
html_theme_options = {"header_links_before_dropdown": 6, "show_toc_level": 2}
# These pages have no others under them.
html_sidebars = {page: [] for page in ("tutorial", "benchmarks", "changelog", "architecture")}

"""Sphinx settings. Build with: sphinx-build -W docs docs/_build"""

import re
from typing import Any

import sklearn_crse

project = "sklearn-crse"
release = sklearn_crse.__version__
extensions = [
    "myst_parser",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx_gallery.gen_gallery",
]
exclude_patterns = ["_build", "_templates"]
templates_path = ["_templates"]
html_theme = "furo"
html_title = project
html_static_path = ["manual.css"]
html_css_files = ["manual.css"]
html_show_copyright = False

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
default_role = "literal"
autodoc_typehints = "none"
numpydoc_show_class_members = False
sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "auto_examples",
    "filename_pattern": r"\.py$",
    "within_subsection_order": "FileNameSortKey",
    "download_all_examples": False,
    "write_computation_times": False,
    "capture_repr": (),
}


def link_to_gallery(app: Any, docname: str, source: list[str]) -> None:
    """A page links to an example's script, which a clone has. Here it can show its output too."""
    source[0] = re.sub(r"\]\(\.\./examples/(\w+)\.py\)", r"](auto_examples/\1.rst)", source[0])
    # The tables beside the replication scripts are not pages, so they are offered as files.
    source[0] = re.sub(r"\]\((\.\./examples/[\w/]+\.md)\)", r"](path:\1)", source[0])


def setup(app: Any) -> None:
    app.connect("source-read", link_to_gallery)

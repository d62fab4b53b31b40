import sphinx_autosummary_accessors

import xdrift

project = "xdrift"
release = xdrift.__version__
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "sphinx_autosummary_accessors",
]
templates_path = [sphinx_autosummary_accessors.templates_path]
exclude_patterns = ["_build"]
html_theme = "furo"
html_title = "xdrift"
html_show_copyright = False
default_role = "py:obj"
autodoc_typehints = "none"
myst_heading_anchors = 3

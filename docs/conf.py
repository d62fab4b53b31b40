import shutil
from pathlib import Path

import sphinx_autosummary_accessors

import xdrift

project = "xdrift"
release = xdrift.__version__
extensions = [
    "myst_nb",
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
myst_enable_extensions = ["dollarmath"]
nb_execution_mode = "off"  # The notebooks are stored with their outputs.

_DOCS = Path(__file__).parent
shutil.copytree(_DOCS.parent / "notebooks", _DOCS / "notebooks", dirs_exist_ok=True)

import shutil
from pathlib import Path

import sphinx_autosummary_accessors
from docutils import nodes
from latex2mathml.converter import convert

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

# Browsers draw MathML themselves, where MathJax would need the network.
html_math_renderer = "mathml"


def _as_mathml(translator, node):
    display = "block" if isinstance(node, nodes.math_block) else "inline"
    mathml = convert(node.astext(), display=display)
    if display == "block":  # Without room, the theme gives each equation a scroll bar.
        mathml = mathml.replace("<math ", '<math style="padding: 0.6em 0" ', 1)
    translator.body.append(mathml)
    raise nodes.SkipNode


def setup(app):
    app.add_html_math_renderer("mathml", (_as_mathml, None), (_as_mathml, None))

"""Sphinx settings. Build with: sphinx-build -W docs docs/_build/html"""

import sys
from importlib import import_module
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

import mnartest

project = "mnartest"
release = mnartest.__version__
author = "The mnartest developers"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["_build", "results"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

html_theme = "furo"
html_title = f"mnartest {release}"
html_show_copyright = False

add_module_names = False
autodoc_member_order = "bysource"
autodoc_typehints = "none"
# These two keep names that share a description, such as "mar, mnar", in one entry.
napoleon_use_param = False
napoleon_custom_sections = [("Attributes", "params_style")]
toc_object_entries_show_parents = "hide"


# Users meet these classes only as return values. Autodoc finds them on the package, so
# that neither the page nor its links show a private module.
RETURNED = {
    "AdjustedRegressionFit": "_api.fit",
    "BootstrapResults": "_analyses.resampling",
    "ChiSquareTest": "_analyses.estimates",
    "DirectEffect": "_api.selection",
    "Fit": "_api.fit",
    "HausmanTest": "_api.hausman",
    "MissingData": "_api.describe",
    "PooledResults": "_api.pooling",
    "Range": "_analyses.sensitivity.study",
    "RegressionFit": "_api.fit",
    "SelectionEffect": "_api.selection",
    "SensitivityResults": "_api.sensitivity_results",
    "Summary": "_present.summary",
    "TippingPoint": "_analyses.sensitivity.path",
    "ValidationResults": "_api.gold_standard",
}


def setup(app):
    for name, home in RETURNED.items():
        setattr(mnartest, name, getattr(import_module(f"mnartest.{home}"), name))
    app.connect("autodoc-process-signature", _hide_constructor)


def _hide_constructor(app, what, name, obj, options, signature, annotation):
    """Users construct no class but the model."""
    if what == "class" and obj is not mnartest.MARTest:
        return "", None
    return None

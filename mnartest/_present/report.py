"""One self-contained HTML page: the verdict, tables, plots, methods and versions."""

from __future__ import annotations

import base64
import os
import platform
from html import escape
from importlib import metadata

from mnartest._analyses.mar_test import FittedTest
from mnartest._base.version import __version__
from mnartest._base.wording import printable
from mnartest._present import methods
from mnartest._present.atomic import checked_target, replace_file
from mnartest._present.document import Table, column_blocks, table
from mnartest._present.formats.html import numbered, render_table
from mnartest._present.sections import SECTIONS
from mnartest._present.stored import settings
from mnartest._present.verdict import verdict

_ROOM, _LABEL_ROOM = 96, 30  # characters that fit across a printed page
_LIBRARIES = ("numpy", "scipy", "pandas", "patsy", "statsmodels", "matplotlib")
_FIT_OPTIONS = ("smoother", "bandwidth", "scale", "debias", "estimator")
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1b1f24; background: white;
  max-width: 50rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word }
h1 { font-size: 1.7em; line-height: 1.2 }
h2 { font-size: 1.25em; margin: 1.8em 0 .5em; break-after: avoid }
.verdict { border-left: 6px solid #12355b; background: #eef2f7; padding: .8em 1em;
  font-size: 1.1em }
.scroll { overflow-x: auto; margin: 1.4em 0 }
table { border-collapse: collapse; width: 100%; font-size: .9em;
  font-variant-numeric: tabular-nums; border-block: 2px solid }
caption { text-align: left; font-weight: 600; padding-bottom: .3em; break-after: avoid }
th, td { padding: .2em .5em; vertical-align: top }
thead th { border-bottom: 1px solid }
tbody th { font-weight: normal; overflow-wrap: anywhere; min-width: 6em }
tbody tr:nth-child(even) { background: #f5f6f8 }
.numbers td, .matrix td, .tests td:not(:last-child) { white-space: nowrap }
.tests tbody tr:first-child > * { font-weight: 600 }
.facts th, .settings th { width: 14em }
.facts td { overflow-wrap: anywhere }
.legend, figcaption { font-size: .85em; color: #444c56; margin: .4em 0 0 }
figure { margin: 1.6em 0 }
img { display: block; max-width: 100%; margin: auto }
pre { background: #f5f6f8; padding: .8em; font-size: .85em; white-space: pre-wrap }
figure, tr, pre, .scroll { break-inside: avoid }
@page { margin: 16mm }
@media print {
  body { font-size: 10pt; max-width: none; margin: 0; padding: 0 }
  .scroll { overflow: visible }
  img { max-height: 215mm; zoom: .85 }
}
"""


def write_report(
    fitted: FittedTest, path: str | os.PathLike[str], alpha: float
) -> None:
    """See :meth:`MARTestResults.report`."""
    target = checked_target(path)
    replace_file(target, _page(fitted, alpha).encode())


def _text(text: str) -> str:
    return escape(printable(text))


def _page(fitted: FittedTest, alpha: float) -> str:
    sections = {name: build(fitted, alpha) for name, build in SECTIONS.items()}
    title = _text(f"Is {fitted.design.endog_name} missing at random?")
    parts = [
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        f"<title>{title}</title>\n<style>{_STYLE}</style>\n</head>\n<body>",
        f"<h1>{title}</h1>",
        f'<p class="verdict">{_text(verdict(fitted, alpha))}</p>',
    ]
    if fitted.notes:
        parts += [
            "<h2>Notes</h2>",
            numbered(printable(note.text) for note in fitted.notes),
        ]
    parts += [
        "<h2>Results</h2>",
        _table(sections["model"]),
        _table(sections["tests"]),
        _table(sections["comparison"]),
        _table(sections["effects"]),
        *map(_table, column_blocks(sections["W"], _ROOM, _LABEL_ROOM)),
        "<h2>Plots</h2>",
        *_figures(fitted, alpha),
        "<h2>Assumptions</h2>",
        numbered(map(printable, methods.assumptions(fitted))),
        "<h2>Methods</h2>",
        f"<p>{_text(methods.methods_paragraph(fitted, alpha))}</p>",
        f"<p>{_text(methods.CITATION)}</p>",
        "<h2>To repeat this analysis</h2>",
        f"<pre>{escape(repeat_code(fitted, alpha))}</pre>",
        _table(sections["settings"]),
        _table(_versions()),
        "</body>\n</html>\n",
    ]
    return "\n".join(parts)


def _table(source: Table) -> str:
    return f'<div class="scroll">{render_table(source)}</div>'


def _figures(fitted: FittedTest, alpha: float) -> list[str]:
    try:
        from mnartest._present.plots.embedded import report_figures
    except ImportError as error:
        return [f"<p>This report has no plots. {_text(str(error))}</p>"]
    return [
        f"<p>{_text(caption)}</p>"
        if svg is None
        else f'<figure><img alt="{_text(caption.partition(".")[0])}" '
        f'src="data:image/svg+xml;base64,{base64.b64encode(svg).decode()}">\n'
        f"<figcaption>{_text(caption)}</figcaption></figure>"
        for svg, caption in report_figures(fitted, alpha)
    ]


def repeat_code(fitted: FittedTest, alpha: float) -> str:
    """Return Python that repeats the fit. An array stands as a variable of its name."""
    design, used = fitted.design, settings(fitted)
    options = {"family": repr(fitted.family), "link": repr(fitted.link)}
    for role, source in design.sources.items():
        if source is not None:
            options[role] = repr(source) if isinstance(source, str) else role
    if design.formula is None:
        start = "MARTest(\n    endog,\n    exog,\n    instruments,"
    else:
        start = f"MARTest.from_formula(\n    {design.formula!r},\n    data,"
    lines = ["import mnartest", "", f"model = mnartest.{start}"]
    lines += [f"    {name}={value}," for name, value in options.items()]
    lines += [")", "res = model.fit("]
    lines += [f"    {name}={used[name]!r}," for name in _FIT_OPTIONS]
    return "\n".join([*lines, ")", f"print(res.summary(alpha={float(alpha)!r}))"])


def _versions() -> Table:
    rows = [("mnartest", __version__), ("Python", platform.python_version())]
    for name in _LIBRARIES:
        try:
            rows.append((name, metadata.version(name)))
        except metadata.PackageNotFoundError:
            rows.append((name, "not installed"))
    return table("settings", "Versions", (), rows)

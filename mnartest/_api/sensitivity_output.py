"""The ways to look at a sensitivity analysis: in words, tables, JSON and plots."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING, Any

from mnartest._analyses.sensitivity.path import Path
from mnartest._analyses.sensitivity.study import Study
from mnartest._design.labels import checked_labels
from mnartest._present.sensitivity.view import StudyView

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from mnartest._present.summary import Summary


class SensitivityOutput:
    """The base of ``SensitivityResults``. Each method makes a view and passes it on."""

    _study: Study
    _data: Any
    notes: list[str]

    def _view(self, alpha: float, term: Any, labels: Any) -> StudyView:
        names = {**self._study.design.labels, **checked_labels(labels, self._data)}
        return StudyView.of(self._study, alpha, names, term, self.notes)

    def conclusion(
        self, term: str | None = None, alpha: float = 0.05, *, labels: Any = None
    ) -> str:
        """Say in words, for a paper, how large a departure the conclusion survives."""
        from mnartest._present.sensitivity.sentences import conclusion

        return conclusion(self._view(alpha, term, labels))

    def summary(
        self, alpha: float = 0.05, *, term: str | None = None, labels: Any = None
    ) -> Summary:
        """Return the summary, to print or to export as HTML, LaTeX, CSV or Markdown.

        It leads with ``term``: by default the first coefficient of ``by``, or else the
        first after the intercept.
        """
        from mnartest._present.sensitivity.tables import study_document
        from mnartest._present.summary import Summary

        return Summary(study_document(self._view(alpha, term, labels)))

    def report(
        self,
        path: str | os.PathLike[str],
        *,
        alpha: float = 0.05,
        term: str | None = None,
        labels: Any = None,
    ) -> None:
        """Write one self-contained HTML page. A failed write spares an old one."""
        from mnartest._present.sensitivity.report import write_report

        write_report(self._view(alpha, term, labels), path)

    def to_dict(self, *, term: str | None = None) -> dict[str, Any]:
        """Return the results as plain JSON values: the format to store them in."""
        from mnartest._present.sensitivity.stored import study_dict

        return study_dict(self._view(0.05, term, None))

    def plot(
        self,
        term: str | None = None,
        level: Any = None,
        *,
        values: Any = None,
        along: str | None = None,
        null: float = 0.0,
        alpha: float = 0.05,
        labels: Any = None,
        ax: Axes | None = None,
    ) -> Figure:
        """Plot :meth:`curve`, with the tipping point and the instrument's range."""
        from mnartest._present.plots import sensitivity

        view = self._view(alpha, term, labels)
        path = Path.of(self._study, view.term_name, level, along)
        return sensitivity.curve(view, path, values, null, ax)

    def plot_map(
        self,
        term: str | None = None,
        levels: Any = None,
        *,
        null: float = 0.0,
        alpha: float = 0.05,
        labels: Any = None,
        ax: Axes | None = None,
    ) -> Figure:
        """Map the coefficient's significance over the shifts of two levels of ``by``.

        With more than two levels, name a pair in ``levels``; the others stay MAR.
        """
        from mnartest._present.plots import sensitivity

        view = self._view(alpha, term, labels)
        return sensitivity.significance_map(view, view.pair(levels), null, ax)

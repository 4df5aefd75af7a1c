"""The ways to look at a sensitivity analysis: in words, tables, JSON and plots."""

from __future__ import annotations

import os
from functools import partial
from typing import TYPE_CHECKING, Any

from mnartest._analyses.answer.question import everyone, levels_of_by
from mnartest._analyses.answer.record import Answer
from mnartest._analyses.sensitivity.path import Path
from mnartest._analyses.sensitivity.study import Study
from mnartest._base.errors import MNARTestError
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

    def _view(
        self, term: Any, null: float, alpha: float, labels: Any, strategy: Any = None
    ) -> StudyView:
        names = {**self._study.design.labels, **checked_labels(labels, self._data)}
        answer = Answer.of(self._study, term, null, alpha, None, strategy)
        return StudyView(answer, names, tuple(map(str, self.notes)), term)

    def conclusion(
        self,
        term: str | None = None,
        alpha: float = 0.05,
        *,
        labels: Any = None,
        null: float = 0.0,
        strategy: Any = None,
    ) -> str:
        """Return a paragraph of results, for a paper.

        It says who is missing, gives the estimate under MAR, and quotes the smallest
        tipping point over the groups that bear on the term.

        Parameters
        ----------
        term : str, optional
            A coefficient or a contrast. The default compares the levels of ``by``, or
            else is the first term as typed.
        alpha : float
            The level of the tests, and one less that of the intervals.
        labels : dict or True, optional
            Readable names for the variables, or True for those of the data's file.
        null : float
            The value that the term is tested against, such as a margin of
            non-inferiority. It is on the scale of the coefficients: ``log(0.8)`` for
            an odds ratio of 0.8.
        strategy : str, optional
            With the mixed model, the strategy to quote beside MAR, or a column that
            holds one for each subject. With ``reference`` the default is ``"JR"``.
        """
        from mnartest._present.sensitivity.sentences import conclusion

        return conclusion(self._view(term, null, alpha, labels, strategy))

    def summary(
        self,
        alpha: float = 0.05,
        *,
        term: str | None = None,
        labels: Any = None,
        null: float = 0.0,
        strategy: Any = None,
        full: bool = False,
    ) -> Summary:
        """Return the summary, to print or to export as HTML, LaTeX, CSV or Markdown.

        It gives the answer about one term on one screen, unless ``full`` asks for
        every table and remark. The other options are those of :meth:`conclusion`.
        """
        from mnartest._present.sensitivity import summary
        from mnartest._present.summary import Summary

        view = self._view(term, null, alpha, labels, strategy)
        short = None if full else summary.short_document(view)
        return Summary(partial(summary.whole_document, view), short)

    def report(
        self,
        path: str | os.PathLike[str],
        *,
        alpha: float = 0.05,
        term: str | None = None,
        labels: Any = None,
        null: float = 0.0,
        strategy: Any = None,
    ) -> None:
        """Write one self-contained HTML page. A failed write spares an old one.

        The options are those of :meth:`conclusion`.
        """
        from mnartest._present.report import write_study_report

        write_study_report(self._view(term, null, alpha, labels, strategy), path)

    def to_dict(
        self, *, term: str | None = None, null: float = 0.0, strategy: Any = None
    ) -> dict[str, Any]:
        """Return the results as plain JSON values: the format to store them in."""
        from mnartest._present.sensitivity.stored import study_dict

        return study_dict(self._view(term, null, 0.05, None, strategy))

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
        strategy: Any = None,
    ) -> Figure:
        """Plot :meth:`curve`, with the tipping point and the instrument's range."""
        from mnartest._present.plots import sensitivity

        view = self._view(term, null, alpha, labels)
        path, where = self._path(view, level, along, strategy)
        return sensitivity.curve(view, path, where, values, ax)

    def _path(
        self, view: StudyView, level: Any, along: Any, strategy: Any
    ) -> tuple[Path, str]:
        """Return the path of one level of ``by``, or of all, and the words for it."""
        study = self._study
        path = Path.of(study, view.answer.term, level, along, strategy)
        group = (
            everyone(study) if level is None else levels_of_by(study)[path.level or 0]
        )
        return path, view.within(group)

    def plot_map(
        self,
        term: str | None = None,
        levels: Any = None,
        *,
        null: float = 0.0,
        alpha: float = 0.05,
        labels: Any = None,
        ax: Axes | None = None,
        strategy: Any = None,
    ) -> Figure:
        """Map the term's significance over the shifts of two levels of ``by``.

        With more than two levels, the default is the two that the term compares. Name
        another pair in ``levels``; the others stay MAR.
        """
        from mnartest._present.plots import sensitivity

        view, by = self._view(term, null, alpha, labels), self._study.levels
        question = view.answer.question
        if levels is None and len(by) == 2:
            levels = by.labels
        elif levels is None and question.variables == (by.name,):
            levels = [group.conditions[0].value for group in question.groups[::-1]]
        is_list = hasattr(levels, "__len__") and not isinstance(levels, str)
        if not is_list or len(levels) != 2 or len(set(map(by.find, levels))) != 2:
            raise MNARTestError(
                "A map needs two levels of by, such as a trial's arms. Give by= to "
                "sensitivity, and with more than two levels name a pair in levels=."
            )
        sides = [self._path(view, level, "shift", strategy) for level in levels]
        return sensitivity.significance_map(view, sides, ax)

    def plot_visits(
        self,
        strategy: Any = "MAR",
        *,
        alpha: float = 0.05,
        labels: Any = None,
        ax: Axes | None = None,
    ) -> Figure:
        """Plot :meth:`means` over time, and the path of those who left.

        A dashed line joins the mean outcomes that ``strategy`` gives the subjects of
        one level who were last seen at one visit. It needs ``estimator="mmrm"``.
        """
        from mnartest._present.plots.visits import plot_means

        return plot_means(self._view(None, 0.0, alpha, labels), strategy, ax)

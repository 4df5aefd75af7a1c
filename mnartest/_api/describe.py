"""Describe what a table lacks."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any

import pandas as pd

from mnartest._analyses.describe.record import Description, describe
from mnartest._analyses.estimates import ChiSquareTest
from mnartest._base.checks import check_share
from mnartest._base.wording import count_of
from mnartest._design.options import DesignOptions
from mnartest._present import describe as present

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from mnartest._present.summary import Summary


class MissingData:
    """What :func:`describe_missing` returns.

    Attributes
    ----------
    nobs, nobs_complete : int
        The number of rows, and of those that lack nothing. With visits, a row here
        is a subject, and has a column such as ``"score at Week 12"`` for each visit.
    """

    def __init__(self, seen: Description) -> None:
        self._seen = seen
        self.nobs, self.nobs_complete = seen.nobs, seen.nobs_complete

    def __repr__(self) -> str:
        rows = count_of(self.nobs, self._seen.unit)
        return f"<MissingData: {rows}, {self.nobs_complete:,} complete>"

    @cached_property
    def counts(self) -> pd.DataFrame:
        """Each column's ``observed`` and ``missing`` rows, and the ``share`` missing.

        With ``by``, each group adds ``missing[group]`` and ``share[group]``.
        """
        return self._seen.counts()

    @cached_property
    def patterns(self) -> pd.DataFrame:
        """A row for each pattern of missing values, the commonest first.

        Each incomplete column is True where the pattern lacks it. The last two columns
        are the pattern's ``count`` and ``share`` of the rows; they get a trailing
        underscore if the data use those names.
        """
        return self._seen.pattern_table()

    @property
    def mcar_test(self) -> ChiSquareTest:
        """Little's test that values are missing completely at random (MCAR).

        It has a ``statistic``, ``df`` and ``pvalue``. It cannot tell missing at random
        from missing not at random. Only columns of numbers or booleans enter it, and
        ``notes`` names those left out. If there is no test, it is NaN and
        :meth:`verdict` says why.
        """
        return self._seen.mcar.test

    @property
    def notes(self) -> list[str]:
        """Warnings about the data, and what Little's test left out."""
        return [*(note.text for note in self._seen.notes), *self._seen.mcar.notes]

    def compare(self, column: str) -> pd.DataFrame:
        """Compare the rows that have ``column`` with those that lack it.

        Returns
        -------
        DataFrame
            A row for each other column of numbers, and for each level of a factor of
            up to 50 levels. ``mean_observed`` is its mean where ``column`` is observed,
            ``mean_missing`` its mean where ``column`` is missing, and ``n_observed``
            and ``n_missing`` count the values behind them. ``std_difference`` is the
            second mean less the first, over the root of the two variances' average.
            The largest differences come first.
        """
        return self._seen.compare(column)

    def retention(self, column: str | None = None) -> pd.DataFrame:
        """With visits, count the subjects who have ``column`` at each, in each group.

        The table is that of :meth:`MARTestResults.retention`. ``column`` is by default
        the one that lacks most at its last visit.
        """
        return self._seen.retention(column).table

    def verdict(self, alpha: float = 0.05) -> str:
        """Say how much is missing, and what Little's test finds."""
        check_share(alpha)
        return present.verdict(self._seen, alpha)

    def summary(self, column: str | None = None, *, alpha: float = 0.05) -> Summary:
        """Return the counts, the patterns, one comparison and Little's test.

        The comparison is for ``column``: by default, the one that lacks most. With
        visits, retention and the patterns of dropout are for that column too.
        """
        from mnartest._present.summary import Summary

        check_share(alpha)
        return Summary(present.document(self._seen, column, alpha))

    def plot(self, column: str | None = None, *, ax: Any = None) -> Figure:
        """Draw the commonest patterns, and how the rows that lack ``column`` differ.

        ``column`` is by default the one that lacks most. ``ax`` is a pair of axes.
        With visits, it draws retention and the patterns of dropout.
        """
        from mnartest._present.plots.describe import overview

        return overview(self._seen, column, ax)

    def to_dict(self, column: str | None = None) -> dict[str, Any]:
        """Return the summary's contents as JSON values, with up to 1,000 patterns."""
        return present.stored(self._seen, column)


def describe_missing(
    data: Any,
    columns: Any = None,
    by: str | None = None,
    *,
    subject: Any = None,
    time: Any = None,
    subset: Any = None,
    labels: Any = None,
) -> MissingData:
    """Count the missing values of a table, and show who lacks them.

    Parameters
    ----------
    data : DataFrame
    columns : list of str, optional
        The columns to describe. The default is all of them.
    by : str, optional
        A column, such as a trial's arm, in whose groups the missing values are also
        counted.
    subject, time : str, optional
        The columns of long data that say whose visit each row is, and which. The
        counts are then of subjects, and a visit with no row counts as missing.
    subset : str or array of bool, optional
        The rows to describe, as in :func:`mar_test`.
    labels : dict or True, optional
        Readable names for the summary and the plot, as in :func:`mar_test`.

    References
    ----------
    Little (1988), "A test of missing completely at random for multivariate data with
    missing values", Journal of the American Statistical Association 83, 1198-1202.

    Examples
    --------
    >>> import mnartest
    >>> trial = mnartest.datasets.load("opt")
    >>> mnartest.describe_missing(trial, ["depth3", "depth5"]).counts.round(2)
            observed  missing  share
    column
    depth3       684      139   0.17
    depth5       659      164   0.20
    """
    options = DesignOptions(subject=subject, time=time, subset=subset, labels=labels)
    return MissingData(describe(data, columns, by, options))

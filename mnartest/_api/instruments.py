"""Rank the variables that might serve as an instrument."""

from __future__ import annotations

import html
import textwrap
from collections.abc import Mapping
from typing import Any

import pandas as pd

from mnartest._analyses.instruments import Ranking, rank
from mnartest._analyses.settings import outcome_model
from mnartest._api.arguments import callers_names, design_options
from mnartest._present.instruments import CAVEAT


class _Ranked(pd.DataFrame):
    """A frame that is shown with its caveat. What is derived from it is a plain one."""

    def __repr__(self) -> str:
        return f"{super().__repr__()}\n\n{textwrap.fill(CAVEAT, 80)}"

    def _repr_html_(self) -> str | None:
        shown = pd.DataFrame(self)._repr_html_()  # type: ignore[operator]
        return shown and f"{shown}<p>{html.escape(CAVEAT)}</p>"


def rank_instruments(
    formula: str,
    data: Any,
    candidates: Any = None,
    *,
    family: Any = "gaussian",
    link: Any = None,
    missing: str = "drop",
    offset: Any = None,
    exposure: Any = None,
    weights: Any = None,
    groups: Any = None,
    strata: Any = None,
    subset: Any = None,
    replicates: Any = None,
    replicate_scale: Any = None,
    subject: Any = None,
    time: Any = None,
    basis: Any = None,
) -> pd.DataFrame:
    """Rank candidate instruments by how well they predict the outcome.

    Strength is not validity: an instrument must also have no effect of its own on
    whether the outcome is observed, and the data cannot show that. The ranking holds no
    p-value for MAR, so you can read it before you choose.

    Parameters
    ----------
    formula : str
        ``outcome ~ covariates``, with no instrument.
    data : DataFrame
    candidates : list of str, optional
        Columns, or terms such as ``"log(income)"`` and ``"C(region)"``. The default is
        every column that is neither in the formula nor part of the design.
    family, link, missing, offset, exposure, basis
        As in :func:`mar_test`.
    weights, groups, strata, subset, replicates, replicate_scale, subject, time
        The study's design, as in :func:`mar_test`.

    Returns
    -------
    DataFrame
        A row for each candidate, the strongest first, with these columns.

        ``strength``, ``df``
            The robust F statistic of the candidate's ``df`` terms as predictors of the
            outcome, given the covariates. Below 10 it is weak.
        ``detectable``, ``detectable_sd``
            About the smallest selection effect that the test would find 80% of
            the time at the 5% level. That is a change in the log odds of being
            observed, per unit of the outcome and per standard deviation. It is infinite
            for a candidate that predicts no better than noise. From about 1 per
            standard deviation on, the test has less power than this promises.
        ``rows_lost``, ``missing_lost``
            The rows that the test would drop because they lack the candidate, and how
            many of those are rows with a missing outcome.
        ``note``
            Any reason for doubt. A candidate that cannot be used, such as a date or a
            constant, has the reason here and no figures.

    Examples
    --------
    >>> import mnartest
    >>> trial = mnartest.datasets.load("opt")
    >>> ranked = mnartest.rank_instruments("depth5 ~ arm + clinic", trial)
    >>> ranked.index[:2].tolist()
    ['depth3', 'depth1']
    """
    ranking = ranking_of(locals())
    frame = _Ranked(ranking.frame())
    frame.attrs["notes"] = [*(note.text for note in ranking.notes), CAVEAT]
    return frame


def ranking_of(given: Mapping[str, Any]) -> Ranking:
    """Take the arguments of :func:`rank_instruments`, with or without the options."""
    return rank(
        given["formula"],
        given["data"],
        given.get("candidates"),
        design_options(given),
        outcome_model(given.get("family", "gaussian"), given.get("link")),
        callers_names(),
    )

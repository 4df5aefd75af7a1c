"""The plots of a test's report, with their captions. Each is drawn only when asked."""

from __future__ import annotations

from collections.abc import Sequence
from importlib import import_module
from typing import Any, TypeVar

from mnartest._present import visits
from mnartest._present.document import Block, Plot
from mnartest._present.view import View

T = TypeVar("T")
# Small figures stay legible on a phone, and leave no gap on a printed page.
_TERMS_A_FIGURE, _PANELS_A_FIGURE = 4, 2
_MOST_TERMS, _MOST_COVARIATES, _STORY_COVARIATES = 12, 12, 2


def _plots(module: str) -> Any:
    """Import plots late, as they need matplotlib and a report does not."""
    return import_module(f"mnartest._present.plots.{module}")


def _in_parts(items: Sequence[T], most: int) -> list[Sequence[T]]:
    """Cut ``items`` into the fewest parts of nearly equal size."""
    count = -(-len(items) // most)
    ends = [-(-len(items) * part // max(count, 1)) for part in range(count + 1)]
    return [items[ends[part] : ends[part + 1]] for part in range(count)]


def _covariate_plots(view: View, places: Sequence[int], caption: str) -> list[Block]:
    def plot(part: Sequence[int], text: str) -> Plot:
        return Plot(lambda: _plots("response").covariate_grid(view, part), text)

    return [
        plot(part, "Who is observed, continued." if index else caption)
        for index, part in enumerate(_in_parts(places, _PANELS_A_FIGURE))
    ]


def first_covariates(view: View) -> list[Block]:
    count = len(view.fitted.design.covariates)
    caption = (
        "Who is observed. MAR allows any pattern here, but the fitted chance should "
        "follow the points."
    )
    if count > _STORY_COVARIATES:
        caption += " Further covariates are in the appendix."
    return _covariate_plots(view, range(min(count, _STORY_COVARIATES)), caption)


def other_covariates(view: View) -> list[Block]:
    count = len(view.fitted.design.covariates)
    caption = "Who is observed, against the further covariates."
    if count > _MOST_COVARIATES:
        caption += f" The plots stop after {_MOST_COVARIATES} of {count:,}."
    places = range(_STORY_COVARIATES, min(count, _MOST_COVARIATES))
    return _covariate_plots(view, places, caption)


def retention(view: View) -> list[Block]:
    if view.fitted.design.visits is None:
        return []
    return [visits.retention_plot(view.fitted, view.labels)]


def evidence(view: View) -> list[Block]:
    caption = (
        "The evidence. Under MAR the points scatter about zero, mostly inside the "
        "shaded range. A trend means that the instrument predicts being observed."
    )
    return [
        Plot(lambda: _plots("response").against_instrument(view, None, None), caption)
    ]


def coefficients(view: View) -> list[Block]:
    def plot(part: Sequence[int], text: str) -> Plot:
        return Plot(
            lambda: _plots("coefficients").coefficients(view, places=part), text
        )

    places = view.main_terms(_MOST_TERMS)
    caption = (
        "The coefficients under each assumption. Each has a scale of its own, on which "
        "a dotted line marks zero. The estimates are correlated, so their intervals "
        "can overlap although they differ."
    )
    if len(places) < len(view.terms):
        caption += f" The plots show {len(places)} of the {len(view.terms):,} terms."
    return [
        plot(part, "The coefficients, continued." if index else caption)
        for index, part in enumerate(_in_parts(places, _TERMS_A_FIGURE))
    ]


def correlations(view: View) -> list[Block]:
    caption = "How the differences between the two estimates move together."
    return [Plot(lambda: _plots("diagnostics").correlations(view, None, 10), caption)]


def residuals(view: View) -> list[Block]:
    caption = (
        "The fit of the outcome model. A curve or a funnel puts T and the MNAR "
        "coefficients in doubt, but not the robust p-value."
    )
    return [Plot(lambda: _plots("diagnostics").residuals(view, None), caption)]


def power(view: View) -> list[Block]:
    caption = (
        "What the robust test could detect. If it does not reject, that says little "
        "about selection effects for which its power is low."
    )
    return [
        Plot(
            lambda: _plots("diagnostics").power(view, None, None, None, ("robust",)),
            caption,
        )
    ]

"""The verdict, summary and plots of the gold-standard analysis."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any, cast

from mnartest._options import check_share
from mnartest._output.cells import count, in_words, number, p_equals, percent
from mnartest._output.document import Document, Table, table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from mnartest._output.summary import Summary
    from mnartest._validate import ValidationResults

_CAVEAT = (
    "These checks take the gold standard for the true outcome, and the log odds of "
    "response to be linear in each term. A curved effect that the formula leaves out "
    "can show up as an effect of the instrument or of the outcome."
)


class ValidationOutput:
    """The methods of ``ValidationResults``."""

    @property
    def _results(self) -> ValidationResults:
        return cast("ValidationResults", self)

    def verdict(self, alpha: float = 0.05) -> str:
        """Say what the three tests show of the instrument and of MAR."""
        check_share(alpha)
        return _verdict(self._results, alpha)

    def summary(self, alpha: float = 0.05) -> Summary:
        """Return the regressions, the three tests and the propensities compared."""
        from mnartest._output.summary import Summary

        results, verdict = self._results, self.verdict(alpha)
        title, notes = "Check Against a Gold Standard", (*results.notes, _CAVEAT)
        return Summary(Document(title, _tables(results, alpha), verdict, notes))

    def plot(self, *, ax: Any = None) -> Figure:
        """Draw both panels of the paper's Figure 1. ``ax`` is a pair of axes."""
        from mnartest._output.plots import gold

        return gold.both_panels(self._results, ax)

    def plot_propensities(self, *, ax: Axes | None = None) -> Figure:
        """Plot the MNAR response probabilities against the MAR ones.

        Under MAR they lie on the diagonal, so look at their scatter about it. The
        least-squares line and its 95% band are not a test.
        """
        from mnartest._output.plots import gold

        return gold.propensities(self._results, ax)

    def plot_log_odds_ratio(self, *, ax: Axes | None = None) -> Figure:
        """Plot the log odds ratio of the two probabilities against the gold standard.

        Under MAR it is zero. The curve is a LOESS fit, or joins the means if the gold
        standard has few values.
        """
        from mnartest._output.plots import gold

        return gold.log_odds_ratio(self._results, ax)


def _verdict(results: ValidationResults, alpha: float) -> str:
    gold, z = results.gold_name, in_words(results.model.instrument_names)
    given = "Given the covariates and the instrument,"
    findings = (
        (
            results.relevance_test.pvalue,
            "the instrument's relevance",
            (f"the instrument ({z}) predicts {gold}", ", as it must."),
            (
                f"the instrument ({z}) does not clearly predict {gold}",
                ", so it may be too weak to use.",
            ),
        ),
        (
            results.instrument_test.pvalue,
            "A direct effect of the instrument on response",
            (
                f"Given {gold}, the instrument still predicts response",
                ", so it looks invalid, and a rejection by the main test need not mean "
                "MNAR.",
            ),
            (
                "No direct effect of the instrument on response was found",
                ". That does not prove it valid: see how large an effect the intervals "
                "allow.",
            ),
        ),
        (
            results.outcome_test.pvalue,
            "The outcome's effect on response",
            (
                f"{given} {gold} predicts response",
                ": the outcome looks missing not at random.",
            ),
            (
                f"{given} {gold} does not clearly predict response",
                ". That does not prove MAR.",
            ),
        ),
    )
    sentences = [f"At the {100 * alpha:g}% level,"]
    for p, subject, found, not_found in findings:
        if math.isnan(p):
            sentences.append(f"{subject} could not be tested: see the notes.")
        else:
            sentences.append(
                f" ({p_equals(p)})".join(found if p < alpha else not_found)
            )
    return " ".join(sentences)


def _tables(results: ValidationResults, alpha: float) -> tuple[Table, ...]:
    from mnartest._output import tables

    model, design = results.model, results.model._design
    covariance = "model-based" if design.weights is None else "sandwich"
    facts = [
        ("Family", model.family),
        ("Link", model.link),
        ("Covariance type", covariance if design.groups is None else "cluster"),
        ("No. observations", count(results.nobs)),
        ("Gold standard missing", count(results.nobs_dropped)),
        ("Tests", "Wald"),
    ]
    regressions = (
        tables.coefficient_table(title, list(fit.index), fit.params, fit.bse, alpha)
        for title, fit in (
            ("Relevance: regression of the gold standard", results.relevance),
            ("Response: logistic regression of being observed", results.response),
        )
    )
    tests = [
        (label, *tables.chi_square_cells(test), question)
        for label, test, question in (
            (
                "Relevance",
                results.relevance_test,
                "Does the instrument predict the outcome?",
            ),
            (
                "Instrument",
                results.instrument_test,
                "Does it affect response directly?",
            ),
            (
                "Outcome",
                results.outcome_test,
                "Does the outcome affect response (MNAR)?",
            ),
        )
    ]
    compared = [
        ("Largest difference", number(results.largest_difference)),
        (
            "Share of rows that differ by more than 0.1",
            percent(results.share_different),
        ),
    ]
    return (
        tables.model_table(model, [("Gold standard", results.gold_name)]),
        table("settings", "Settings and counts", (), facts),
        *regressions,
        table(
            "numbers",
            "Response probabilities with the gold standard (MNAR) and without (MAR)",
            ("", "value"),
            compared,
        ),
        table(
            "tests", "Tests", tables.TEST_HEADER, tests, "A small p-value answers yes."
        ),
    )

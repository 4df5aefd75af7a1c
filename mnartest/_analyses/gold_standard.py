"""The gold-standard analysis: Section 3 of the paper."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc, expit

from mnartest._analyses.estimates import ChiSquareTest, two_sided_pvalue
from mnartest._analyses.mar_test import FittedTest
from mnartest._base.errors import WARNING_FILTERS, MNARTestError, Note, issue_warnings
from mnartest._core.numerics.blocks import Floats
from mnartest._core.sample.variance import Variance
from mnartest._design.aligned import aligned_column
from mnartest._design.rank import first_dependent

_FAMILIES = {
    "gaussian": "Gaussian",
    "binomial": "Binomial",
    "poisson": "Poisson",
    "gamma": "Gamma",
    "inverse-gaussian": "InverseGaussian",
    "negative-binomial": "NegativeBinomial",
}
_LINKS = {
    "identity": "Identity",
    "log": "Log",
    "logit": "Logit",
    "probit": "Probit",
    "cloglog": "CLogLog",
    "inverse": "InversePower",
    "inverse-squared": "InverseSquared",
    "sqrt": "Sqrt",
}
_INFINITE_ERROR = 300  # in link units per standard deviation of the term
_POOR_AGREEMENT = 0.8


@dataclass(frozen=True, eq=False)
class GoldStandard:
    """The regressions and tests. ``ValidationResults`` documents the fields."""

    test: FittedTest
    gold_name: str
    nobs: int
    nobs_dropped: int
    relevance: pd.DataFrame = field(repr=False)
    response: pd.DataFrame = field(repr=False)
    response_mar: pd.DataFrame = field(repr=False)
    relevance_test: ChiSquareTest = field(repr=False)
    instrument_test: ChiSquareTest = field(repr=False)
    outcome_test: ChiSquareTest = field(repr=False)
    propensities: pd.DataFrame = field(repr=False)
    largest_difference: float
    share_different: float
    notes: list[str] = field(repr=False)


@dataclass(frozen=True)
class _Regression:
    """A coefficient that separation makes infinite is NaN."""

    names: Sequence[str]
    params: Floats
    covariance: Floats
    predictor: Floats
    converged: bool

    def frame(self) -> pd.DataFrame:
        bse = np.where(np.isnan(self.params), np.nan, self.covariance.diagonal() ** 0.5)
        z = self.params / bse
        columns = {"params": self.params, "bse": bse, "tvalues": z}
        return pd.DataFrame(
            {**columns, "pvalues": two_sided_pvalue(z)}, list(self.names)
        )

    def wald(self, terms: slice, null: str) -> ChiSquareTest:
        covariance = self.covariance[terms, terms]
        errors = np.sqrt(covariance.diagonal())
        z = self.params[terms] / errors
        correlation = covariance / errors / errors[:, None]
        statistic = np.nan
        if np.isfinite(z).all() and np.linalg.eigvalsh(correlation)[0] > 1e-12:
            statistic = float(z @ np.linalg.solve(correlation, z))
        return ChiSquareTest(statistic, len(z), float(chdtrc(len(z), statistic)), null)


def validate(fitted: FittedTest, gold: Any, data: Any) -> GoldStandard:
    """See :meth:`MARTestResults.validate`."""
    design = fitted.design
    values = aligned_column(gold, data, design, "gold")
    label = gold if isinstance(gold, str) else getattr(gold, "name", None)
    name = label if isinstance(label, str) else "gold"
    known, responded = ~np.isnan(values), ~np.isnan(design.endog)
    _check_gold(fitted, name, values, known, responded)

    y, r, x = values[known], responded[known].astype(float), design.exog[known]
    offset = None if design.offset is None else design.offset[known]
    weights = None if design.weights is None else design.weights[known]
    variance = design.variance.take(np.flatnonzero(known))
    names, split = list(design.exog_names), design.n_covariate_columns
    instruments = slice(split, len(names))
    wide, wide_names = _response_columns(x, names, offset)
    full, full_names = np.column_stack([wide, y]), [*wide_names, name]
    _check_rank(full, full_names, variance.n_units)

    family, start, logistic = _family("gaussian", "identity"), None, _family()
    if fitted.family != "ordinal":
        family = _family(fitted.family, fitted.link, fitted.mar.scale)
        start = x @ fitted.mar.params
    with np.errstate(all="ignore"):
        relevance = _regress(y, x, names, family, weights, variance, offset, start)
        mnar = _regress(r, full, full_names, logistic, weights, variance)
        mar = _regress(r, wide, wide_names, logistic, weights, variance)
        tests = (
            relevance.wald(instruments, "The instrument does not predict the outcome."),
            mnar.wald(instruments, "The instrument has no direct effect."),
            mnar.wald(slice(-1, None), "The outcome is missing at random (MAR)."),
        )
        notes = [
            *_data_notes(name, design.endog, values),
            *_fit_notes((relevance, mnar, mar), tests),
        ]
        frames = relevance.frame(), mnar.frame(), mar.frame()
    if fitted.family == "negative-binomial":
        text = f"The relevance regression fixes alpha at {fitted.mar.scale:.4g}"
        notes.append(Note(f"{text}, its value in the MAR fit.", warn=False))
    if fitted.family == "ordinal":
        notes.append(Note("The relevance regression is linear in the scores.", False))
    issue_warnings(notes)
    columns = {"gold": y, "mar": expit(mar.predictor), "mnar": expit(mnar.predictor)}
    gap = np.abs(columns["mnar"] - columns["mar"])
    columns["log_odds_ratio"] = mnar.predictor - mar.predictor
    return GoldStandard(
        fitted,
        name,
        len(y),
        len(known) - len(y),
        *frames,
        *tests,
        pd.DataFrame(columns, design.index[known]),
        float(gap.max()),
        float(np.average(gap > 0.1, weights=weights)),
        [note.text for note in notes],
    )


def _check_gold(
    fitted: FittedTest, name: str, values: Floats, known: Any, responded: Any
) -> None:
    for rows, who in ((~responded, "missing"), (responded, "observed")):
        if not known[rows].any():
            raise MNARTestError(
                f"The gold standard {name!r} is missing in all {rows.sum():,} rows "
                f"whose outcome is {who}, so it cannot show how being observed "
                "depends on the outcome. Give a measurement that exists whether or not "
                "the outcome was observed."
            )
    outside = values[known][~fitted.analysis.model.family.allows(values[known])]
    if outside.size:
        raise MNARTestError(
            f"{outside.size:,} values of the gold standard {name!r} (such as "
            f"{outside[0]:g}) are outside the range of the {fitted.family} family. "
            "Code it like the outcome, with NaN where it is unknown."
        )


def _response_columns(
    x: Floats, names: list[str], offset: Floats | None
) -> tuple[Floats, list[str]]:
    """Add a constant and the offset, unless the model's own columns span them.

    Being observed may vary with the offset as with a covariate, so it gets a slope.
    """
    for name, column in (("Intercept", np.ones(len(x))), ("(offset)", offset)):
        if column is not None:
            wider = np.column_stack([x, column])
            if first_dependent(wider, None) is None:
                x, names = wider, [*names, name]
    return x, names


def _check_rank(x: Floats, names: list[str], n_units: float) -> None:
    if len(x) <= len(names) or n_units < 2:
        raise MNARTestError(
            f"Only {len(x):,} rows have a gold standard. The regressions need more "
            f"than {len(names)}, from two or more clusters if there are any."
        )
    if (found := first_dependent(x, None)) is None:
        return
    if found[0] == len(names) - 1:
        raise MNARTestError(
            f"The gold standard {names[-1]!r} is constant, or is a linear function "
            "of the covariates and instruments. Give a separate measurement of the "
            "outcome."
        )
    raise MNARTestError(
        f"In the {len(x):,} rows with a gold standard, {names[found[0]]!r} is "
        "constant or collinear with other terms. Merge sparse levels, or remove the "
        "term."
    )


def _family(name: str = "binomial", link: str = "logit", alpha: float = 1.0) -> Any:
    from statsmodels.genmod import families

    options = {"alpha": alpha} if name == "negative-binomial" else {}
    chosen = getattr(families.links, _LINKS[link])()
    return getattr(families, _FAMILIES[name])(chosen, check_link=False, **options)


def _regress(
    y: Floats,
    x: Floats,
    names: Sequence[str],
    family: Any,
    weights: Floats | None,
    variance: Variance,
    offset: Floats | None = None,
    start: Floats | None = None,
) -> _Regression:
    """Fit a statsmodels GLM. ``start`` is a first linear predictor, less the offset."""
    from statsmodels.genmod.generalized_linear_model import GLM

    # statsmodels silently drops directions when the columns differ much in size, so
    # it is given orthonormal ones.
    size = np.abs(x).max(axis=0)
    basis, triangle = np.linalg.qr(x / size)
    back = np.linalg.inv(triangle) / size[:, None]
    scaled = None if weights is None else weights / weights.mean()
    with WARNING_FILTERS, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # what matters is checked below, and noted
        try:
            fit = GLM(y, basis, family, offset=offset, var_weights=scaled).fit(
                None if start is None else start @ basis, atol=0, rtol=1e-11
            )
        except (ValueError, np.linalg.LinAlgError) as error:
            raise MNARTestError(
                "A regression with the gold standard could not be fitted. Look for "
                "extreme values in it, or try another link."
            ) from error
    params = back @ fit.params
    if type(family).__name__ in ("Binomial", "Poisson", "NegativeBinomial"):
        params[_separated(fit, back, x)] = np.nan
    covariance = back @ _covariance(fit, variance, weights is not None) @ back.T
    return _Regression(names, params, covariance, basis @ fit.params, fit.converged)


def _covariance(fit: Any, variance: Variance, weighted: bool) -> Floats:
    """Return the model's own covariance, or a sandwich where the design needs one."""
    if variance.is_independent and not weighted:
        return fit.cov_params()
    scores = fit.model.score_obs(fit.params)
    n, p = scores.shape
    influence = n * np.linalg.solve(-fit.model.hessian(fit.params), scores.T)
    # statsmodels and Stata apply this factor with clusters.
    factor = 1.0 if variance.is_independent else (n - 1) / (n - p)
    return factor * variance.covariance(influence)


def _separated(fit: Any, back: Floats, x: Floats) -> Any:
    """Find infinite coefficients by the model's own errors: a sandwich hides them."""
    mean = fit.fittedvalues
    if np.minimum(mean, np.abs(1 - mean)).min() > 1e-7:
        return np.zeros(len(back), dtype=bool)
    errors = np.sqrt(np.abs(back @ fit.normalized_cov_params @ back.T).diagonal())
    return errors * np.where(np.ptp(x, axis=0) > 0, x.std(axis=0), 1) > _INFINITE_ERROR


def _data_notes(name: str, outcome: Floats, gold: Floats) -> Iterator[Note]:
    lacking, absent = np.isnan(gold), np.isnan(outcome)
    if lacking.any():
        yield Note(
            f"{name} is missing in {lacking.sum():,} of {len(gold):,} rows "
            f"({(lacking & absent).sum():,} of them with a missing outcome), which "
            "were left out. The results hold only if its absence is unrelated to its "
            "value and to the instrument."
        )
    both = ~lacking & ~absent
    if both.sum() > 2:
        agreement = np.corrcoef(outcome[both], gold[both])[0, 1]
        if agreement < _POOR_AGREEMENT:
            yield Note(
                f"{name} has a correlation of only {agreement:.2f} with the observed "
                "outcomes. An inexact gold standard understates the selection effect, "
                "and can make a valid instrument look invalid. Check that it measures "
                "the same thing."
            )


def _fit_notes(
    fits: Sequence[_Regression], tests: Sequence[ChiSquareTest]
) -> Iterator[Note]:
    if any(np.isnan(fit.params).any() for fit in fits):
        yield Note(
            "Separation: some terms perfectly predict being observed, or the gold "
            "standard, so their coefficients are infinite and have no test (n/a). "
            "Merge sparse levels. If the gold standard is one of these terms, look at "
            "it directly: outcomes past some value may never be seen, which is MNAR."
        )
    elif not all(fit.converged for fit in fits):
        yield Note(
            "A regression did not converge, so its tests are in doubt. Try fewer terms."
        )
    elif any(np.isnan(test.pvalue) for test in tests):
        yield Note(
            "There are too few clusters to test all of the instrument's terms together "
            "(n/a). Use fewer terms."
        )

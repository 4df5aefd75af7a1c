"""The placebo experiment and the bootstrap."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import expit

from mnartest._analyses import catalogue
from mnartest._analyses.mar_test import FittedTest
from mnartest._base import parallel
from mnartest._base.checks import check_choice, check_count, check_share
from mnartest._base.errors import MNARTestError, Note, issue_warnings
from mnartest._base.progress import Progress
from mnartest._base.wording import listing
from mnartest._core.inference.engine import Analysis
from mnartest._core.inference.refit import Refit
from mnartest._core.numerics.blocks import Floats, computing
from mnartest._core.numerics.newton import DegenerateFit
from mnartest._core.sample.resample import recoded, resample
from mnartest._core.sample.variance import Draw

Record = dict[str, Any]


@contextmanager
def attempt() -> Iterator[None]:
    """Set up a resample's fit, and pass over it if it has no solution."""
    with suppress(DegenerateFit, np.linalg.LinAlgError), computing():
        yield


def _run_chunk(
    once: Callable[[np.random.Generator], Record], entropy: int, indices: range
) -> list[Record]:
    return [once(parallel.generator_for(entropy, index)) for index in indices]


def repeat(
    once: Callable[[np.random.Generator], Record],
    label: str,
    count: int,
    nobs: int,
    rng: Any,
    n_jobs: int | None,
    progress: bool | None,
) -> list[Record]:
    check_count(count, "n_resamples")
    entropy, size = parallel.entropy_from(rng), int(np.clip(50_000 // nobs, 1, 20))
    tasks = [
        {"once": once, "entropy": entropy, "indices": indices}
        for indices in parallel.chunks(count, size)
    ]
    records: list[Record] = []
    with Progress(count, label, " resamples", progress) as bar:
        for part in parallel.run_tasks(_run_chunk, tasks, n_jobs):
            records += part
            bar.advance(len(part))
    return records


def _report_failures(failed: int, count: int) -> list[str]:
    cause = (
        "could not be fitted, most often because they lacked a rare level or any "
        "missing outcome. Merge rare levels or use fewer terms."
    )
    if failed == count:
        raise MNARTestError(f"All {count} resamples {cause}")
    notes = [Note(f"{failed} of {count} resamples {cause}")] if failed else []
    issue_warnings(notes)
    return [note.text for note in notes]


def _placebo_once(
    analysis: Analysis, deletion: Floats, nobs: int, rng: np.random.Generator
) -> Record:
    sample = analysis.sample
    draw = sample.variance.draw(sample.n_observed, nobs, rng)
    rows = draw.rows
    y = np.where(rng.random(len(rows)) < deletion[rows], np.nan, sample.y[rows])
    with attempt():
        drawn = recoded(resample(sample, draw, y))
        return catalogue.pvalues(Analysis(drawn, analysis.model, analysis.options))
    return {}


def _driver(fitted: FittedTest, covariate: Any) -> Floats:
    """Return what deletion follows among the respondents, standardised."""
    sample, variables = fitted.analysis.sample, fitted.design.covariates
    respondents = sample.order[sample.observed]
    columns = {v.name: v.values[respondents] for v in variables}
    if callable(covariate):
        frame = pd.DataFrame(columns)
        for v in variables:
            if v.levels is not None:
                codes = columns[v.name].astype(int)
                frame[v.name] = pd.Categorical.from_codes(codes, pd.Index(v.levels))
        driver = _called(covariate, frame)
    elif covariate is not None:
        check_choice(covariate, "covariate", columns)
        driver = columns[covariate]
    else:
        nothing = np.zeros(len(respondents))
        driver = max(columns.values(), key=lambda v: len(np.unique(v)), default=nothing)
    return (driver - driver.mean()) / (driver.std() or 1.0)


def _called(function: Callable[[pd.DataFrame], Any], frame: pd.DataFrame) -> Floats:
    rule = (
        f"covariate= was given a frame of the covariates ({listing(frame.columns)}), "
        "and must return a finite number for each row from those alone."
    )
    try:
        values = np.asarray(function(frame), dtype=float)
    except (KeyError, AttributeError, TypeError, ValueError) as error:
        raise MNARTestError(f"The function {rule} It raised {error!r}.") from error
    if values.shape != (len(frame),) or not np.isfinite(values).all():
        raise MNARTestError(f"The function {rule}")
    return values


def placebo(
    fitted: FittedTest,
    n_resamples: int,
    nobs: int | None,
    covariate: Any,
    missing_share: float | None,
    alpha: float,
    rng: Any,
    n_jobs: int | None,
    progress: bool | None,
) -> pd.DataFrame:
    """See :meth:`MARTestResults.placebo`."""
    analysis, sample = fitted.analysis, fitted.analysis.sample
    nobs = sample.n if nobs is None else nobs
    share = 1 - sample.n_observed / sample.n if missing_share is None else missing_share
    check_share(alpha)
    check_share(share, "missing_share")
    check_count(nobs, "nobs", 10)
    driver = _driver(fitted, covariate)
    level = brentq(lambda c: expit(c + driver).mean() - share, -100, 100)
    once = partial(_placebo_once, analysis, expit(level + driver), nobs)
    records = repeat(once, "placebo", n_resamples, nobs, rng, n_jobs, progress)
    _report_failures(sum(not record for record in records), n_resamples)
    return pd.DataFrame(catalogue.rejection_rates(pd.DataFrame(records), alpha))


@dataclass(frozen=True, eq=False)
class BootstrapResults:
    """What :meth:`MARTestResults.bootstrap` returns.

    Attributes
    ----------
    pvalue, robust_pvalue : float
        The p-values of the Hausman test and of the robust test, from resamples in
        which MAR is true. The smallest possible value is ``1 / (n_resamples + 1)``.
    mar, mnar : DataFrame
        The coefficients of each resample that could be fitted.
    n_resamples, failed : int
    notes : list of str
    rng : int or None
        The seed, if one was given as a number.
    """

    pvalue: float
    robust_pvalue: float
    n_resamples: int
    failed: int
    mar: pd.DataFrame = field(repr=False)
    mnar: pd.DataFrame = field(repr=False)
    notes: list[str] = field(repr=False)
    rng: int | None = field(default=None, repr=False)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return percentile intervals for both fits and for their difference."""
        check_share(alpha)
        draws = {"mar": self.mar, "mnar": self.mnar, "difference": self.mnar - self.mar}
        return pd.DataFrame(
            {
                f"{name}_{end}": values.quantile(level)
                for name, values in draws.items()
                for end, level in (("lower", alpha / 2), ("upper", 1 - alpha / 2))
            }
        )


def _bootstrap_once(analysis: Analysis, rng: np.random.Generator) -> Record:
    """Return the coefficients of a resample, and the p-values of a sample under MAR."""
    sample, model = analysis.sample, analysis.model
    record: Record = {}
    draw = sample.variance.perturb(sample.n, rng)
    y = np.append(sample.y, np.nan)[np.minimum(draw.rows, sample.n_observed)]
    with attempt():
        fit = Refit(analysis, resample(sample, draw, y), analysis.options.debias)
        record["mnar"] = sample.coding @ fit.mnar_estimate()
        record["mar"] = sample.coding @ model.split(fit.mar.theta)[0]
    with attempt():
        beta, lam = model.split(analysis.mar.theta)
        y = model.at(sample.predictor(beta), lam).draw(rng)
        y[rng.random(sample.n) >= analysis.response] = np.nan
        same_rows = Draw(np.arange(sample.n), sample.variance)
        fit = Refit(analysis, resample(sample, same_rows, y), keep_density=True)
        record.update(hausman=fit.hausman.test.pvalue, robust=fit.robust_pvalue)
    return record


def bootstrap(
    fitted: FittedTest,
    n_resamples: int,
    rng: Any,
    n_jobs: int | None,
    progress: bool | None,
) -> BootstrapResults:
    """See :meth:`MARTestResults.bootstrap`."""
    analysis, sample = fitted.analysis, fitted.analysis.sample
    once = partial(_bootstrap_once, analysis)
    records = repeat(once, "bootstrap", n_resamples, sample.n, rng, n_jobs, progress)
    failed = sum(not {"mar", "robust"} <= record.keys() for record in records)
    notes = _report_failures(failed, n_resamples)

    def resampled(test: str, observed: float) -> float:
        # P-values are compared, not statistics, as the degrees of freedom can vary.
        null = np.array([record[test] for record in records if test in record])
        null = null[~np.isnan(null)]
        if np.isnan(observed) or not len(null):  # too few clusters for this test
            return np.nan
        return float((1 + (null <= observed).sum()) / (1 + len(null)))

    def draws(name: str) -> pd.DataFrame:
        values = [record[name] for record in records if name in record]
        return pd.DataFrame(values, columns=list(fitted.design.exog_names))

    return BootstrapResults(
        resampled("hausman", fitted.tests["hausman"].pvalue),
        resampled("robust", fitted.robust_pvalue),
        n_resamples,
        failed,
        draws("mar"),
        draws("mnar"),
        notes,
        int(rng) if isinstance(rng, int | np.integer) else None,
    )

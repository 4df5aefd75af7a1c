"""Fit a trial's mixed model, or say why it cannot be fitted."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from mnartest._analyses.estimates import Coefficients
from mnartest._analyses.sensitivity.study import Request
from mnartest._analyses.sensitivity.trial import Trial
from mnartest._analyses.sensitivity.trial_design import NEGLIGIBLE, Means, Subjects
from mnartest._analyses.sensitivity.variables import DataSource, Levels
from mnartest._base.errors import MNARTestError, Note
from mnartest._base.wording import count_of, in_words
from mnartest._core.mixed.jackknife import LeastSquares
from mnartest._core.mixed.reml import MixedFit, Model, NotConverged, fit_reml
from mnartest._core.mixed.strategies import Arm
from mnartest._core.numerics.blocks import Codes, Floats, computing
from mnartest._core.numerics.linalg import whitener
from mnartest._design.columns import Mask
from mnartest._design.design import Design
from mnartest._design.options import DesignOptions

_SURVEY = ("weights", "groups", "strata", "replicates")
_MOST_ELEMENTS = 5e7  # 400 MB in the largest array, of which a fit holds about three
_COPY = 1e-5  # of its spread: a copy in single precision is this close to a column
_DEFAULT = "or use the default estimator"


@dataclass(frozen=True, eq=False)
class KenwardRoger(Coefficients):
    """Coefficients with Kenward and Roger's covariance and degrees of freedom.

    Attributes
    ----------
    plain : their covariance were the covariance between visits known.
    errors : how ``plain`` moves with independent unit errors in that covariance.
    """

    plain: Floats = field(kw_only=True)
    errors: Floats = field(kw_only=True)

    def df_of(self, weights: Floats) -> float:
        errors = self.errors @ weights @ weights
        return float(2 * (weights @ self.plain @ weights) ** 2 / (errors @ errors))

    def joint_test(self, weights: Floats, nulls: Floats) -> tuple[float, int, float]:
        """Return the scaled F statistic and its df. The names are the paper's."""
        root = whitener(weights @ self.plain @ weights.T)
        gap, weights = root @ (weights @ self.params - nulls), root @ weights
        rank, errors = len(root), weights @ self.errors @ weights.T
        a1, a2 = np.sum(np.trace(errors, axis1=1, axis2=2) ** 2), np.sum(errors**2)
        b = (a1 + 6 * a2) / (2 * rank)
        g = ((rank + 1) * a1 - (rank + 4) * a2) / ((rank + 2) * a2)
        c1, c2, c3 = np.array([g, rank - g, rank + 2 - g]) / (3 * rank + 2 - 2 * g)
        mean = 1 / (1 - a2 / rank)
        variance = 2 / rank * (1 + c1 * b) / ((1 - c2 * b) ** 2 * (1 - c3 * b))
        df = 4 + (rank + 2) / (rank * variance / (2 * mean**2) - 1)
        wald = gap @ np.linalg.solve(weights @ self.covariance @ weights.T, gap)
        return float(wald / rank * df / (mean * (df - 2))), rank, float(df)


def check_trial(request: Request, options: DesignOptions) -> None:
    """Refuse the options that the mixed model cannot take."""
    model, start = request.model, "estimator='mmrm'"
    if options.subject is None or options.time is None:
        raise MNARTestError(
            f"{start} needs repeated visits. Give long data, with a row for each "
            "visit, and name its columns as subject= and time=."
        )
    if not model.is_linear_normal:
        raise MNARTestError(
            f"{start} is for a continuous outcome with the identity link, and this is "
            f"the {model.family.name} family with the {model.link.name} link. Use "
            f"family='gaussian', with any transformation in the formula, {_DEFAULT}."
        )
    if given := [f"{n}=" for n in _SURVEY if getattr(options, n) is not None]:
        raise MNARTestError(
            f"{start} takes the subjects as independent and unweighted, so it cannot "
            f"allow for a survey design or clusters. Leave out {in_words(given)}, "
            f"{_DEFAULT}, which does."
        )
    others = {n: getattr(options, n) for n in ("offset", "exposure", "basis")}
    others["dependence"] = request.dependence
    if given := [f"{name}=" for name, value in others.items() if value is not None]:
        raise MNARTestError(
            f"{start} cannot take {in_words(given)}. Leave that out, {_DEFAULT}."
        )
    needs_by = request.reference is not None or not request.same_covariance
    if needs_by and request.by is None:
        option = "reference=" if request.same_covariance else "same_covariance=False"
        raise MNARTestError(f"{option} needs by=, the column that holds the arm.")


def fit_trial(
    request: Request, designs: Sequence[Design], levels: Levels, source: DataSource
) -> Trial:
    """The first design is the analysis, and the others inform the missing outcomes."""
    design, *others = {d.formula: d for d in designs}.values()
    assert design.visits is not None
    data = source.data
    data = data.copy(deep=False) if isinstance(data, pd.DataFrame) else data
    subjects = Subjects(data, design.visits, levels)
    reference = None if request.reference is None else levels.find(request.reference)
    if reference is not None:
        subjects.check_in_formula(design, "The means in the reference arm")
    for each in (design, *others):
        subjects.check_steady(each, is_analysis=each is design)
    y = design.visits.outcomes[design.visits.subject]
    n, group = len(y), levels.codes * (not request.same_covariance)
    with computing():
        means = Means(*y.shape)
        means.add(subjects.columns(design, source, reference))
        visits = _varying_visits(y, means.z[:n], design.visits.endpoint)

        def fitted() -> MixedFit:
            model = Model(y[:, visits], means.z[:n], means.span(visits), group)
            return _fitted(model, [subjects.visits.labels[t] for t in visits], levels)

        fit = fitted()
        endpoint = int(np.searchsorted(visits, design.visits.endpoint))
        mixed_model = _own_fit(fit, design, endpoint)
        for other in others:
            means.add(subjects.columns(other, source, reference))
        fit = fitted() if others else fit
    arm = Arm(means.z[n:], 0 if request.same_covariance else reference or 0)
    notes = tuple(_notes(subjects, y, visits))
    return Trial(design, subjects, visits, fit, mixed_model, reference, arm, notes)


def _varying_visits(y: Floats, z: Floats, endpoint: int) -> Codes:
    """Leave out a visit that the covariates determine, as they do the baseline's."""
    visits = []
    for visit, values in enumerate(y.T):
        seen = ~np.isnan(values)
        slopes, _, rank, _ = np.linalg.lstsq(z[seen], values[seen], rcond=NEGLIGIBLE)
        left = np.linalg.norm(values[seen] - z[seen] @ slopes)
        spread = np.linalg.norm(np.diff(values[seen]))
        rounding = _COPY * spread + 1e-13 * np.linalg.norm(values[seen])
        is_fixed = seen.sum() > rank and left <= rounding
        if is_fixed and visit == endpoint:
            raise MNARTestError(
                "The covariates determine the outcome exactly at the visit analysed. "
                "Analyse a visit after baseline, or leave out the term that copies it."
            )
        if seen.any() and not is_fixed:
            visits.append(visit)
    return np.array(visits)


def _fitted(model: Model, labels: list[str], levels: Levels) -> MixedFit:
    groups, (visits, k) = model.group.max() + 1, (len(labels), model.z.shape[1])
    share = "use same_covariance=True, " if groups > 1 else ""
    remedy = f"Leave out some visits with subset=, use fewer terms, {share}{_DEFAULT}."
    by_parameter = groups * visits * (visits + 1) / 2 * visits**2 * max(k**2, groups)
    if max(by_parameter, model.pattern.max() * (visits + k) ** 2) > _MOST_ELEMENTS:
        raise MNARTestError(
            f"A mixed model with an unstructured covariance for {visits} visits and "
            f"{count_of(k, 'term')} is too large to fit. {remedy}"
        )
    for g in range(groups):
        where = levels.where(g if groups > 1 else None)
        if cause := _too_few(model, model.group == g, labels):
            raise MNARTestError(
                f"There are too few subjects{where} for the mixed model's covariance: "
                f"{cause}. {remedy}"
            )
    if (visit := _undetermined(model)) is not None:
        raise MNARTestError(
            f"The mixed model's means at {labels[visit]} cannot be estimated: nobody "
            "in some level of a factor was seen then, or terms are collinear. Merge "
            "sparse levels, leave out that visit with subset=, or name the visit in "
            "the formula and cross only some terms with it: y ~ arm * visit + site."
        )
    try:
        return fit_reml(model)
    except NotConverged as failure:
        raise MNARTestError(
            "The mixed model did not converge: it tends to a covariance in which "
            f"earlier visits determine the outcome at {labels[failure.visit]}. That "
            "visit may repeat their values, or too few subjects attended them all. "
            + remedy
        ) from None


def _too_few(model: Model, rows: Mask, labels: list[str]) -> str | None:
    """Under dropout the model regresses each visit on the terms and the earlier visits.

    That needs a residual degree of freedom, even with one subject deleted.
    """
    seen, z = model.seen[rows], model.z[rows]
    for visit, label in enumerate(labels):
        count = int(seen[:, visit].sum())
        terms = np.linalg.matrix_rank(z[seen[:, visit]], NEGLIGIBLE) if count else 1
        if count < (needed := terms + visit + 2):
            return f"{count} had an outcome at {label}, and it needs at least {needed}"
    together = seen.T.astype(float) @ seen
    for first, second in np.argwhere(together == 0)[:1]:
        return f"nobody had an outcome at both {labels[first]} and {labels[second]}"
    return None


def _undetermined(model: Model) -> int | None:
    """Return a visit whose slopes the observed outcomes do not determine."""
    span = model.span.reshape(model.y.shape[1], model.z.shape[1], -1)
    parts = [np.linalg.qr(model.z[seen], mode="r") for seen in model.seen.T]
    stacked = np.vstack([r @ part for r, part in zip(parts, span, strict=True)])
    _, values, vectors = np.linalg.svd(stacked)
    if len(values) == len(vectors) and values[-1] > np.sqrt(NEGLIGIBLE):
        return None
    return int(np.linalg.norm(span @ vectors[-1], axis=1).argmax())


def _own_fit(fit: MixedFit, design: Design, endpoint: int) -> KenwardRoger:
    """Express the model's means at the visit analysed in the design's coefficients."""
    coding = LeastSquares(np.asarray(design.exog, dtype=float)).weights.T @ fit.model.z
    coding = np.kron(np.eye(len(fit.slopes))[endpoint], coding)
    gain = coding @ fit.covariance
    root = np.linalg.inv(np.linalg.cholesky(fit.information))
    return KenwardRoger(
        "MAR, by a mixed model for repeated measures",
        design.exog_names,
        coding @ fit.slopes.ravel(),
        coding @ fit.kenward_roger() @ coding.T,
        covariance_type="Kenward-Roger",
        plain=gain @ coding.T,
        errors=np.tensordot(root, gain @ fit.derivatives[0] @ gain.T, 1),
    )


def _notes(subjects: Subjects, y: Floats, visits: Codes) -> Iterator[Note]:
    labels, seen = subjects.visits.labels, ~np.isnan(y)
    fixed = np.setdiff1d(np.flatnonzero(seen.any(axis=0)), visits)
    if len(fixed):
        yield Note(
            f"The mixed model leaves out {in_words([labels[t] for t in fixed])}, where "
            "the covariates determine the outcome, as they do at baseline.",
            warn=False,
        )
    if never := int((~seen[:, visits].any(axis=1)).sum()):
        yield Note(
            f"The analysis includes {count_of(never, 'subject')} with no outcome at "
            "any visit. For them LMCF carries forward the mean of the first visit.",
            warn=False,
        )

"""From groups, strata and replicate weights to the variance of a design.

Every row given counts in the design, whether it is in use or not: a cluster with no
row in a subpopulation is still one of those that were drawn.
"""

from __future__ import annotations

import fnmatch
import re
import string
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import takewhile
from typing import Any

import numpy as np

from mnartest._base.checks import as_floats
from mnartest._base.errors import MNARTestError, Note
from mnartest._base.wording import count_of, listing, no_such_column
from mnartest._core.numerics.blocks import Codes, Floats
from mnartest._core.sample.survey import Replicated, Stratified
from mnartest._core.sample.variance import Clustered, Independent, Variance
from mnartest._design.columns import Mask, read_numbers
from mnartest._design.options import DesignOptions, Sources
from mnartest._design.source import Source, combined, name_of, option_name

# Surveys number their clusters 1, 2, 3 within each stratum. Without the strata those
# look like a handful of huge clusters.
_HANDFUL = 10
_HUGE_CLUSTER = 100
# Over the replicates a row's weight averages its full weight, give or take the noise
# of a bootstrap and of later adjustments.
_REPLICATE_DRIFT = 1.3
_SCALES = (
    "With R replicates it is (R - 1) / R for a jackknife, 1 / R for BRR or a "
    "bootstrap, 1 / (R (1 - rho)^2) for Fay's method, and 4 / 80 for the ACS."
)


@dataclass(frozen=True)
class Sampling:
    """How the rows were drawn, as read from the options, on all the rows.

    Attributes
    ----------
    clusters : each row's cluster, nested in the strata; -1 where it is unknown.
    strata : each row's stratum, likewise.
    replicates : the columns of replicate weights.
    scale : the multiplier of each replicate's squared deviation.
    needed : what a row must have, by name: each is NaN in the rows that lack it.
    sources : the entries of ``Design.sources`` that are lists or numbers.
    notes : on labels that look alike.
    """

    clusters: Codes | None
    strata: Codes | None
    replicates: list[Floats]
    scale: Floats | None
    needed: list[tuple[str, Floats]]
    sources: Sources
    notes: list[Note]

    def variance(self, kept: Mask, weights: Floats | None) -> Variance:
        """``weights`` are those of the rows ``kept``."""
        if self.scale is not None:
            factors = np.array([column[kept] for column in self.replicates])
            factors /= 1.0 if weights is None else weights
            _check_factors(factors, weights is not None)
            return Replicated.from_factors(factors, self.scale)
        if self.clusters is None:
            return Independent()
        codes, count = self.clusters[kept], int(self.clusters.max()) + 1
        if codes.min() == codes.max():
            raise MNARTestError(
                "All the rows in use belong to one group, and cluster-robust errors "
                "need at least 2 groups. Check groups=, or leave it out."
            )
        if self.strata is None:
            return Clustered(codes, count)
        known = self.clusters >= 0
        strata = np.empty(count, dtype=np.intp)
        strata[self.clusters[known]] = self.strata[known]
        strata = np.unique(strata, return_inverse=True)[1]
        if strata.max() + 1 == count:
            raise MNARTestError(
                "Every stratum has a single cluster, so no variance can be estimated "
                "within strata. Check that strata= and groups= are not swapped, or "
                "merge similar strata."
            )
        return Stratified(codes, strata)


def read_sampling(
    source: Source, options: DesignOptions, units: Codes | None
) -> Sampling:
    """``units`` are the clusters where no groups are given, such as the subjects."""
    if options.replicates is not None or options.replicate_scale is not None:
        return _read_replicates(source, options)
    codes, needed, sources, notes = {}, [], {}, []
    for role in ("groups", "strata"):
        if (value := getattr(options, role)) is not None:
            codes[role], doubts = source.codes(value, role)
            notes += doubts
            if codes[role].min() < 0:
                lacking = np.where(codes[role] < 0, np.nan, 0.0)
                needed.append((option_name(value, role), lacking))
            if names := source.names_in(value):
                sources[role] = names
    clusters, strata = codes.get("groups", units), codes.get("strata")
    if strata is not None:
        within = np.arange(source.n_rows) if clusters is None else clusters
        clusters = combined([strata, within])
    if source.schedule is not None and clusters is not None and codes:
        _check_subjects_nested(clusters.reshape(source.schedule.position.shape))
    return Sampling(clusters, strata, [], None, needed, sources, notes)


def _check_subjects_nested(clusters: Codes) -> None:
    """``clusters`` has a row for each subject and a column for each visit."""
    moved = ((clusters >= 0) & (clusters != clusters.max(axis=1)[:, None])).any(axis=1)
    if moved.any():
        raise MNARTestError(
            "A subject's visits must all lie in one group and stratum, but those of "
            f"{count_of(int(moved.sum()), 'subject')} do not. Use each subject's "
            "first group, or leave groups= out: the subjects are then the clusters."
        )


def sampling_notes(variance: Variance) -> Iterator[Note]:
    if isinstance(variance, Stratified):
        if lonely := int((np.bincount(variance.strata) == 1).sum()):
            counted = "1 stratum has" if lonely == 1 else f"{lonely:,} strata have"
            yield Note(
                f"{counted} a single cluster. Such a cluster is compared with the mean "
                "of all clusters, which errs on the side of caution (in R's survey "
                'package, survey.lonely.psu = "adjust"). To avoid this, merge the '
                "stratum with a similar one.",
                warn=False,
            )
    elif isinstance(variance, Clustered):
        size = len(variance.codes) // variance.count
        if variance.count <= _HANDFUL and size >= _HUGE_CLUSTER:
            yield Note(
                f"The groups make only {variance.count} clusters, of about {size:,} "
                "rows each. If they are numbered afresh within strata, as in most "
                "surveys, distinct clusters have been merged and every test and "
                "interval is wrong. Give the strata too, as strata= (--strata)."
            )


def matching_columns(
    patterns: Iterable[str], names: list[str], full: str | None = None
) -> list[str]:
    """Expand wildcards such as ``rep*``, or regular expressions, to replicate weights.

    ``full`` names the full weight, which a pattern such as PWGTP* also matches.
    """
    found: list[str] = []
    patterns = list(patterns)
    for pattern in patterns:
        matches = [name for name in names if name == pattern]
        matches = matches or [n for n in names if fnmatch.fnmatchcase(n, pattern)]
        matches = matches or _regex_matches(pattern, names)
        if not matches:
            raise MNARTestError(
                f"{no_such_column(pattern, names)} For the replicate weights, list "
                "their columns or give a pattern such as 'repwt*'."
            )
        found += matches
    found = [name for name in dict.fromkeys(found) if name != full]
    if not set(patterns) <= set(names):
        _check_series(found, [name for name in names if name != full])
    return found


def _check_series(found: list[str], names: list[str]) -> None:
    """Refuse a pattern that takes part of a numbered series, as rep[1-9] does of 80."""
    stem, end = _common_stem(found), _common_stem([name[::-1] for name in found])[::-1]
    # Number 0 is often the full weight.
    series = rf"{re.escape(stem)}0*[1-9]\d*{re.escape(end)}"
    if left := [name for name in _regex_matches(series, names) if name not in found]:
        raise MNARTestError(
            f"The pattern in replicates matches {count_of(len(found), 'column')} and "
            f"leaves out {listing(left, 3)}, which would make every standard error "
            f"wrong. Write {stem + '*' + end!r} for them all, or list those that "
            "you mean."
        )


def _common_stem(names: list[str]) -> str:
    alike = takewhile(lambda letters: len(set(letters)) == 1, zip(*names, strict=False))
    return "".join(letters[0] for letters in alike).rstrip(string.digits)


def _regex_matches(pattern: str, names: list[str]) -> list[str]:
    try:
        return list(filter(re.compile(pattern).fullmatch, names))
    except re.error:
        return []


def _read_replicates(source: Source, options: DesignOptions) -> Sampling:
    value = options.replicates
    if value is None:
        raise MNARTestError("replicate_scale needs replicates=, the weights it scales.")
    if options.groups is not None or options.strata is not None:
        raise MNARTestError(
            "Replicate weights already carry the strata and the clusters. Give either "
            "replicates=, or strata= and groups=."
        )
    names = [value] if isinstance(value, str) else source.names_in(value)
    if names and source.table is not None:
        full = option_name(options.weights, name_of(options.weights) or "")
        value = matching_columns(names, source.table.names, full)
        given = [source.vector(name, "replicates") for name in value]
    else:
        given = source.several(value, "replicates")
    columns = [read_numbers(column, "replicates") for column in given]
    if len(columns) < 2:
        raise MNARTestError(
            f"replicates has {count_of(len(columns), 'column')}, and needs one for "
            "each replicate: list them, or give a pattern such as 'repwt*'."
        )
    scale = _read_scale(options.replicate_scale, len(columns))
    sources = {
        "replicates": value if names else True,
        "replicate_scale": scale.tolist(),
    }
    needed = [("replicates", sum(columns[1:], columns[0]))]
    return Sampling(None, None, columns, scale, needed, sources, [])


def _read_scale(value: Any, count: int) -> Floats:
    if value is None:
        raise MNARTestError(
            "Replicate weights need replicate_scale= (--replicate-scale), the "
            "multiplier of their squared deviations, which the survey's documentation "
            f"gives. {_SCALES}"
        )
    scale = as_floats(value).squeeze()
    valid = np.isfinite(scale).all() and (scale >= 0).all() and scale.any()
    if not valid or scale.shape not in ((), (count,)):
        raise MNARTestError(
            "replicate_scale must be a positive number, or one for each of the "
            f"{count:,} replicates. {_SCALES}"
        )
    return scale


def _check_factors(factors: Floats, weighted: bool) -> None:
    """Refuse replicates on another scale than the weights: the errors would be too."""
    ratios = factors.mean(axis=0)
    close = (ratios < _REPLICATE_DRIFT) & (ratios > 1 / _REPLICATE_DRIFT)
    if close.mean() < 0.5:
        advice = (
            "If they are multipliers, multiply each by the full weight first."
            if weighted
            else "Give the full weight too, as weights= (--weights)."
        )
        raise MNARTestError(
            "In most rows the replicate weights do not average to the full weight, so "
            f"they cannot be replicates of it. {advice}"
        )
    if (np.ptp(factors, axis=0) == 0).all():
        raise MNARTestError(
            "The replicate weights are all the same, so they show no variance. Check "
            "the columns given as replicates=."
        )

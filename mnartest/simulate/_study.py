"""Run a simulation study: many replications of many designs."""

from __future__ import annotations

import hashlib
import inspect
import itertools
import json
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from mnartest._analyses import catalogue
from mnartest._api.model import MARTest
from mnartest._api.results import MARTestResults
from mnartest._base import parallel
from mnartest._base.checks import check_count, check_share
from mnartest._base.errors import MNARTestError, Note, issue_warnings, muted
from mnartest._base.progress import Progress
from mnartest._base.version import __version__
from mnartest.simulate._checkpoint import Checkpoint
from mnartest.simulate._fingerprint import describe

Measure = Callable[[MARTestResults], Mapping[str, float]]
Designs = Mapping[str, Any] | Sequence[Mapping[str, Any]] | pd.DataFrame | None

_CHUNK = 25
_FIT_OPTIONS = frozenset(inspect.signature(MARTest.fit).parameters) - {"self"}
_RESERVED = {"fit", "replication", "error", "test", "rate", "mc_error", "failed", "rng"}
_FAILURES = (MNARTestError, np.linalg.LinAlgError)


def _pvalues(results: MARTestResults) -> dict[str, float]:
    return {
        **catalogue.pvalues(results._fitted.analysis),
        "statistic": results.statistic,
    }


@dataclass(frozen=True)
class _Study:
    generator: Callable[..., Any]
    formula: str | None
    fits: Mapping[str, Mapping[str, Any]]
    measure: Measure
    entropy: int
    code: str  # a digest of the generator and the measure

    def draw(self, design: Mapping[str, Any], index: int) -> Any:
        """The seed comes from the design's values, so other designs do not move it."""
        key = int(_digest(design)[:8], 16)
        rng = parallel.generator_for(self.entropy, key, index)
        return self.generator(**design, rng=rng)

    def fit(self, data: Any, options: Mapping[str, Any]) -> MARTestResults:
        model = data
        if not isinstance(data, MARTest):
            building = {k: v for k, v in options.items() if k not in _FIT_OPTIONS}
            model = MARTest.from_formula(str(self.formula), data, **building)
            options = {k: v for k, v in options.items() if k in _FIT_OPTIONS}
        return model.fit(**options)

    def run(self, design: Mapping[str, Any], indices: range) -> list[dict[str, Any]]:
        records = []
        with muted():
            for index in indices:
                data = self._draw_or_fail(design, index)
                for name, options in self.fits.items():
                    record = {"fit": name, "replication": index}
                    records.append(record | self._measured(data, options))
        return records

    def _draw_or_fail(self, design: Mapping[str, Any], index: int) -> Any:
        try:
            data = self.draw(design, index)
        except _FAILURES as error:
            return error
        if self.formula is None and not isinstance(data, MARTest):
            raise MNARTestError(
                "The generator returned data, so the study needs a formula, such as "
                "formula='y ~ u | z'. Or have the generator return a MARTest."
            )
        return data

    def _measured(self, data: Any, options: Mapping[str, Any]) -> dict[str, Any]:
        if isinstance(data, Exception):
            return {"error": str(data)}
        try:
            values = self.measure(self.fit(data, options))
        except _FAILURES as error:
            return {"error": str(error)}
        return {name: float(value) for name, value in values.items()}

    def fingerprint(self, design: Mapping[str, Any]) -> str:
        """Identify the study, so that a checkpoint is not reused after an edit.

        The first replication's p-values show a change in the data or the method. They
        cannot show one in the measure, whose code and settings are taken whole.
        """
        first = json.dumps(replace(self, measure=_pvalues).run(design, range(1)))
        rounded = json.loads(first, parse_float=lambda text: f"{float(text):.6g}")
        settings = [__version__, design, self.formula, self.fits, self.entropy]
        return _digest([*settings, self.code, rounded])


def _digest(value: Any) -> str:
    def plain(item: Any) -> Any:
        if isinstance(item, np.generic | np.ndarray):
            return item.tolist()
        return getattr(item, "__qualname__", type(item).__qualname__)

    text = json.dumps(value, sort_keys=True, default=plain)
    return hashlib.sha256(text.encode()).hexdigest()[:20]


def _expand(designs: Designs) -> list[dict[str, Any]]:
    if designs is None:
        return [{}]
    if isinstance(designs, pd.DataFrame):
        cells = [
            {str(k): v for k, v in row.items()} for row in designs.to_dict("records")
        ]
    elif isinstance(designs, Mapping):
        axes = [v if pd.api.types.is_list_like(v) else [v] for v in designs.values()]
        cells = [
            dict(zip(designs, cell, strict=True)) for cell in itertools.product(*axes)
        ]
    else:
        cells = [dict(cell) for cell in designs]
    taken = sorted(
        _RESERVED.union(catalogue.TESTS) & {k for cell in cells for k in cell}
    )
    if taken or not cells:
        raise MNARTestError(
            "designs must hold at least one design, and none of the result's column "
            f"names{f' (rename {taken[0]!r})' if taken else ''}."
        )
    return cells


def _run(
    study: _Study,
    cells: list[dict[str, Any]],
    replications: int,
    n_jobs: int | None,
    checkpoint: str | os.PathLike[str] | None,
    progress: bool | None,
) -> list[pd.DataFrame]:
    """Return the records of each design."""
    check_count(replications, "replications")
    store, parts = Checkpoint(checkpoint), parallel.chunks(replications, _CHUNK)
    names = [str(i) for i in range(len(cells))]
    if checkpoint is not None:
        probes = [{"design": cell} for cell in cells]
        names = list(parallel.run_tasks(study.fingerprint, probes, n_jobs))
    keys = [[f"{name}:{part.start}-{part.stop}" for part in parts] for name in names]
    todo: dict[str, dict[str, Any]] = {
        key: {"design": cell, "indices": part}
        for cell, row in zip(cells, keys, strict=True)
        for key, part in zip(row, parts, strict=True)
        if key not in store.done
    }
    total = len(cells) * replications
    with Progress(total, "study", " replications", progress) as bar:
        bar.advance(total - sum(len(task["indices"]) for task in todo.values()))
        finished = parallel.run_tasks(study.run, list(todo.values()), n_jobs)
        for (key, task), records in zip(todo.items(), finished, strict=True):
            store.add(key, records)
            bar.advance(len(task["indices"]))
    tables = [pd.DataFrame([r for key in row for r in store.done[key]]) for row in keys]
    errors = [
        e for table in tables if "error" in table for e in table["error"].dropna()
    ]
    if len(errors) == total * len(study.fits):
        raise MNARTestError(
            f"Every fit of the study failed. The first error: {errors[0]}"
        )
    if errors:
        issue_warnings([Note(f"{len(errors):,} fits failed. The first: {errors[0]}")])
    return tables


def _prepare(
    generator: Callable[..., Any],
    formula: str | None,
    fits: Mapping[str, Mapping[str, Any]] | None,
    measure: Measure | None,
    rng: Any,
) -> _Study:
    fits = fits or {"default": {}}
    if not all(isinstance(options, Mapping) for options in fits.values()):
        raise MNARTestError(
            "fits maps a name to the options of mar_test, as in "
            "fits={'logistic': {'family': 'binomial'}}."
        )
    entropy = parallel.entropy_from(rng)
    code = _digest([describe(generator, state=False), describe(measure, state=True)])
    return _Study(generator, formula, fits, measure or _pvalues, entropy, code)


def run_study(
    generator: Callable[..., Any],
    designs: Designs = None,
    *,
    formula: str | None = None,
    fits: Mapping[str, Mapping[str, Any]] | None = None,
    replications: int = 500,
    alpha: float = 0.05,
    rng: Any = 0,
    n_jobs: int | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Return the rejection rate of each test in each design.

    Parameters
    ----------
    generator : callable
        Called as ``generator(**design, rng=rng)``. It returns a data frame, or a
        :class:`~mnartest.MARTest`, and takes all its randomness from ``rng``.
    designs : dict, list of dicts or DataFrame, optional
        The generator's arguments. A dict of lists gives every combination.
    formula : str, optional
        Needed if the generator returns data frames.
    fits : dict of dicts, optional
        Named sets of options of :func:`~mnartest.mar_test`, each applied to the same
        data. For a ``MARTest`` they are the options of its ``fit``.
    replications : int
    alpha : float
    rng : int or numpy.random.Generator
    n_jobs : int, optional
        The number of workers, on the active joblib backend. It does not change the
        result.
    checkpoint : path, optional
        A file in which finished work is kept. The same call goes on from it.
    progress : bool, optional
        By default a bar appears on a terminal or in a notebook.

    Returns
    -------
    DataFrame
        The design's columns, then ``fit``, ``test`` (``hausman``, ``robust``,
        ``score``, ``selection`` or ``misfit``), ``rate``, its Monte Carlo error
        ``mc_error``, ``replications`` and ``failed``. The rate is a share of the fits
        that did not fail.

    Examples
    --------
    >>> from mnartest import simulate
    >>> designs = {"c1": [0.0, 0.5]}
    >>> rates = simulate.run_study(
    ...     simulate.paper_design, designs, formula="y ~ u | z", replications=20
    ... )
    >>> rates.query("test == 'robust' and c1 > 0")["rate"].item() > 0.9
    True
    """
    check_share(alpha)
    study, cells = _prepare(generator, formula, fits, None, rng), _expand(designs)
    tables = _run(study, cells, replications, n_jobs, checkpoint, progress)
    return pd.DataFrame(
        {**cell, "fit": name, **row}
        for cell, table in zip(cells, tables, strict=True)
        for name in study.fits
        for row in catalogue.rejection_rates(table[table["fit"] == name], alpha)
    )


def replicate(
    generator: Callable[..., Any],
    designs: Designs = None,
    *,
    formula: str | None = None,
    fits: Mapping[str, Mapping[str, Any]] | None = None,
    measure: Measure | None = None,
    replications: int = 500,
    rng: Any = 0,
    n_jobs: int | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Run the study of :func:`run_study`, and return one row per fit.

    ``measure`` takes the results of a fit and returns a dict of numbers. By default
    these are each test's p-value, and T as ``statistic``. They follow the design's
    columns, ``fit`` and ``replication``. The last column, ``error``, holds the message
    of a fit that failed.
    """
    study, cells = _prepare(generator, formula, fits, measure, rng), _expand(designs)
    tables = _run(study, cells, replications, n_jobs, checkpoint, progress)
    labels = pd.DataFrame(cells).iloc[np.repeat(np.arange(len(cells)), len(tables[0]))]
    records = pd.concat(tables, ignore_index=True)
    records["error"] = records.pop("error") if "error" in records else np.nan
    return pd.concat([labels.reset_index(drop=True), records], axis=1)

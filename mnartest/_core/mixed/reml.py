"""REML for outcomes at visits, with a linear mean and an unstructured covariance.

Subject i has the means ``B @ z[i]``, one for each visit. The covariance is linear in
its parameters, as in SAS, and the formulas are those of Kenward and Roger (1997).
Subjects with one pattern of gaps share all their matrices, so after one pass over the
data the cost does not depend on their number.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from mnartest._core.numerics.blocks import Codes, Floats
from mnartest._core.numerics.linalg import solve_positive
from mnartest._core.numerics.patterns import Gaps, find_patterns

_MOST_STEPS, _MOST_HALVINGS = 100, 30  # a fit that exists takes about ten steps
_CONVERGED = 1e-9  # the squared length of the last step, in standard errors


class NotConverged(Exception):
    """The likelihood has no maximum at a positive definite covariance."""

    def __init__(self, sigma: Floats) -> None:
        """``visit`` is the one that the earlier ones come nearest to determining."""
        variances = sigma.diagonal(0, 1, 2)
        left = np.linalg.cholesky(sigma).diagonal(0, 1, 2) ** 2 / variances
        self.visit = int(left.min(axis=0).argmin())


@dataclass(frozen=True, eq=False)
class Model:
    """The data and the form of the model.

    Attributes
    ----------
    y : subjects by visits, NaN in the gaps.
    z : subjects by covariates, which are about orthonormal.
    span : orthonormal columns whose combinations are the allowed ``B.ravel()``.
    group : each subject's covariance matrix, counted from 0.
    """

    y: Floats
    z: Floats
    span: Floats
    group: Codes

    @cached_property
    def seen(self) -> Gaps:
        return ~np.isnan(self.y)

    @cached_property
    def pattern(self) -> Codes:
        """Number the combinations of a group and a pattern of gaps."""
        gaps = find_patterns(self.seen.T).of_row
        return np.unique(self.group * len(gaps) + gaps, return_inverse=True)[1]

    @cached_property
    def directions(self) -> Floats:
        """The derivative of each group's covariance matrix by each parameter."""
        groups, visits = self.group.max() + 1, self.y.shape[1]
        rows, columns = np.tril_indices(visits)
        one = np.zeros((len(rows), visits, visits))
        one[np.arange(len(rows)), rows, columns] = 1.0
        one = np.maximum(one, one.transpose(0, 2, 1))
        return np.kron(np.eye(groups)[:, :, None, None], one[:, None]).astype(float)

    def residuals(self, slopes: Floats) -> Floats:
        return np.where(self.seen, self.y - self.z @ slopes.T, 0.0)


def members(codes: Codes) -> list[Codes]:
    """Return the places of each distinct code, in the codes' order."""
    order = np.argsort(codes, kind="stable")
    parts = np.split(order, np.flatnonzero(np.diff(codes[order])) + 1)
    return parts if len(codes) else []


def padded(sigma: Floats, seen: Gaps) -> tuple[Floats, Gaps]:
    """Return ``sigma`` with the identity in the gaps, and the entries that are seen."""
    both = seen[..., :, None] & seen[..., None, :]
    return np.where(both, sigma, np.eye(seen.shape[-1])), both


def precision(sigma: Floats, seen: Gaps) -> Floats:
    """Invert ``sigma`` on the visits seen, and leave zeros in the gaps."""
    matrix, both = padded(sigma, seen)
    return np.linalg.inv(matrix) * both


def _kron_sum(left: Floats, right: Floats) -> Floats:
    """Sum the Kronecker products of two stacks of square matrices."""
    size = left.shape[1] * right.shape[1]
    return np.tensordot(left, right, (0, 0)).transpose(0, 2, 1, 3).reshape(size, size)


@dataclass(frozen=True, eq=False)
class _Sums:
    """The sufficient statistics, with an entry for each pattern.

    They are of the residuals r from the slopes ``origin``, which avoids cancellation.
    """

    origin: Floats
    seen: Gaps
    group: Codes
    count: Floats
    zz: Floats
    rz: Floats
    rr: Floats

    @classmethod
    def of(cls, model: Model, origin: Floats) -> _Sums:
        parts, k = members(model.pattern), model.z.shape[1]
        columns = np.hstack([model.z, model.residuals(origin)])
        sums = np.array([columns[rows].T @ columns[rows] for rows in parts])
        first = [rows[0] for rows in parts]
        count = np.bincount(model.pattern)[:, None, None].astype(float)
        blocks = sums[:, :k, :k], sums[:, k:, :k], sums[:, k:, k:]
        return cls(origin, model.seen[first], model.group[first], count, *blocks)


class MixedFit:
    """Generalised least squares at one covariance, and the REML derivatives there.

    Attributes
    ----------
    sigma : each group's covariance matrix.
    precision : for each pattern, the inverse W of its part of that matrix.
    slopes, covariance : B, and the model's covariance of ``B.ravel()``.
    deviance : -2 times the restricted log-likelihood, up to a constant.
    """

    def __init__(self, model: Model, sums: _Sums, sigma: Floats) -> None:
        np.linalg.cholesky(sigma)  # raises unless it is positive definite
        self.model, self._sums, self.sigma = model, sums, sigma
        w = self.precision = precision(sigma[sums.group], sums.seen)
        root = np.linalg.cholesky(model.span.T @ _kron_sum(w, sums.zz) @ model.span)
        self.root = np.linalg.solve(root, model.span.T).T
        self.covariance = self.root @ self.root.T
        step = self.covariance @ (w @ sums.rz).sum(axis=0).ravel()
        step = step.reshape(sums.origin.shape)
        self.slopes = sums.origin + step
        self._rz = sums.rz - step @ sums.zz
        self._rr = sums.rr - self._rz @ step.T - step @ sums.rz.transpose(0, 2, 1)
        volumes = np.linalg.slogdet(padded(sigma[sums.group], sums.seen)[0])[1]
        self.deviance = float(
            sums.count.ravel() @ volumes
            + np.vdot(w, self._rr)
            + 2 * np.log(root.diagonal()).sum()
        )

    def at(self, sigma: Floats) -> MixedFit:
        return MixedFit(self.model, self._sums, sigma)

    def _in_groups(self) -> list[tuple[Gaps, Floats]]:
        """Return each group's patterns, and its matrix's flattened ``directions``."""
        directions = self.model.directions
        blocks = np.split(directions, len(self.sigma))
        return [
            (self._sums.group == g, block[:, g].reshape(len(block), -1))
            for g, block in enumerate(blocks)
        ]

    @cached_property
    def _squares(self) -> Floats:
        """W (r r' + X cov(B) X') W, summed within each pattern."""
        covariance = self.covariance.reshape(2 * self.slopes.shape)
        fitted = np.tensordot(self._sums.zz, covariance, ((1, 2), (1, 3)))
        return self.precision @ (self._rr + fitted) @ self.precision

    @property
    def score(self) -> Floats:
        excess = self._squares - self._sums.count * self.precision
        parts = (d @ excess[own].sum(axis=0).ravel() for own, d in self._in_groups())
        return np.concatenate(list(parts)) / 2

    def _traces(self, left: Floats) -> Floats:
        """Sum tr(left E_i W E_j) over the patterns, for the directions E."""
        w, groups = self.precision, self._in_groups()
        return block_diag(*(d @ _kron_sum(left[s], w[s]) @ d.T for s, d in groups))

    @property
    def expected_information(self) -> Floats:
        """That of plain maximum likelihood, which is always positive definite."""
        return self._traces(self._sums.count * self.precision / 2)

    @cached_property
    def derivatives(self) -> tuple[Floats, Floats]:
        """Minus those of X'WX and of X'Wr, by each parameter of the covariance."""
        w, sums, pairs = self.precision, self._sums, []
        for own, directions in self._in_groups():
            w_own, zz, rz = w[own], sums.zz[own], self._rz[own]
            for direction in directions:
                wew = w_own @ direction.reshape(w.shape[1:]) @ w_own
                pairs.append((_kron_sum(wew, zz), (wew @ rz).sum(axis=0).ravel()))
        matrices, vectors = zip(*pairs, strict=True)
        return np.array(matrices), np.array(vectors)

    @cached_property
    def information(self) -> Floats:
        """The observed information about the parameters of the covariance."""
        matrices, vectors = self.derivatives
        whitened = (self.root.T @ matrices @ self.root).reshape(len(matrices), -1)
        return (
            self._traces(self._squares - self._sums.count * self.precision / 2)
            - whitened @ whitened.T / 2
            - vectors @ self.covariance @ vectors.T
        )

    def kenward_roger(self) -> Floats:
        """Return the covariance of ``B.ravel()``, allowing for an estimated sigma."""
        spread, matrices = np.linalg.inv(self.information), self.derivatives[0]
        w, inner = self.precision, np.zeros_like(self.precision)
        for g, (own, _) in enumerate(self._in_groups()):
            directions = self.model.directions[:, g]
            pairs = np.tensordot(
                directions, np.tensordot(spread, directions, 1), (0, 0)
            )
            inner[own] = np.tensordot(w[own], pairs, ((1, 2), (1, 2)))
        products = matrices @ self.covariance @ np.tensordot(spread, matrices, 1)
        excess = _kron_sum(w @ inner @ w, self._sums.zz) - products.sum(axis=0)
        return self.covariance + 2 * self.covariance @ excess @ self.covariance

    def drawn(self, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Draw slopes and covariance matrices from their approximate posterior.

        The parameters are normal on the scale of the matrix logarithm, so that every
        draw is positive definite. Given them, the slopes are exactly normal.
        """
        noise = rng.standard_normal(len(self.information))
        step = np.linalg.solve(np.linalg.cholesky(self.information).T, noise)
        root = np.linalg.cholesky(self.sigma)
        whiten = np.linalg.inv(root)
        change = np.tensordot(step, self.model.directions, 1)
        values, vectors = np.linalg.eigh(whiten @ change @ whiten.transpose(0, 2, 1))
        root = root @ vectors * np.exp(values / 2)[:, None]
        fit = self.at(root @ root.transpose(0, 2, 1))
        error = fit.root @ rng.standard_normal(fit.root.shape[1])
        return fit.slopes + error.reshape(fit.slopes.shape), fit.sigma


def fit_reml(model: Model) -> MixedFit:
    """Take Fisher's scoring steps until near the maximum, and then Newton's."""
    visits, groups = model.y.shape[1], model.group.max() + 1
    sums = _Sums.of(model, np.zeros((visits, model.z.shape[1])))
    origin = MixedFit(model, sums, np.tile(np.eye(visits), (groups, 1, 1))).slopes
    variances = (model.residuals(origin) ** 2).sum(axis=0) / model.seen.sum(axis=0)
    sigma = np.tile(np.diag(variances), (groups, 1, 1))
    fit = MixedFit(model, _Sums.of(model, origin), sigma)
    for _ in range(_MOST_STEPS):
        score = fit.score
        step = solve_positive(fit.expected_information, score)
        if step is None:
            break
        newton = solve_positive(fit.information, score) if step @ score < 1 else None
        if newton is not None and newton @ score < _CONVERGED:
            return fit
        fit = _improved(fit, step if newton is None else newton)
    raise NotConverged(fit.sigma)


def _improved(fit: MixedFit, step: Floats) -> MixedFit:
    change = np.tensordot(step, fit.model.directions, 1)
    rounding = 1e-12 * fit.model.y.size  # the deviance is a sum over the outcomes
    for halvings in range(_MOST_HALVINGS):
        try:
            trial = fit.at(fit.sigma + change / 2**halvings)
        except np.linalg.LinAlgError:
            continue
        if trial.deviance <= fit.deviance + rounding:
            return trial
    raise NotConverged(fit.sigma)

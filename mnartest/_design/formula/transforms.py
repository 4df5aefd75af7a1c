"""Transforms that learn from the data and apply what they learnt to new rows.

Each takes the training values and returns a function that can be pickled.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from mnartest._core.numerics.blocks import Floats
from mnartest._design.size import MAX_COLUMNS

MAX_DEGREE = 20
MAX_DF = 100

Fitted = Callable[..., Any]


@dataclass(frozen=True)
class Transform:
    """Marks ``learn`` as one to call on the training rows alone."""

    learn: Callable[..., Fitted]


def _numbers(x: Any) -> Floats:
    values = np.asarray(x, dtype=np.float64)
    if not np.isfinite(values).all():
        raise ValueError("its argument is not finite in every row")
    return values


def _vector(x: Any) -> Floats:
    values = _numbers(x)
    if values.ndim == 0 or values.size != len(values):
        raise ValueError("its first argument must be one column")
    return values.ravel()


def _whole(value: Any, name: str, low: int, high: int) -> int:
    if np.ndim(value) or not low <= value <= high or value != int(value):
        raise ValueError(f"{name} must be a whole number from {low} to {high}")
    return int(value)


def _shift(centre: Any, spread: Any, x: Any) -> Floats:
    return (_numbers(x) - centre) / spread


def scale(x: Any, center: Any = True, scale: Any = True, *, ddof: int = 1) -> Fitted:
    """R's ``scale``: each option is a truth value, or the number to use."""
    values = _numbers(x)
    if {np.shape(center), np.shape(scale)} - {(), values.shape[1:]}:
        raise ValueError("center and scale must each be TRUE, FALSE or a number")
    if isinstance(center, bool):
        center = values.mean(axis=0) if center else 0.0
    if scale is True:
        scale = np.sqrt(((values - center) ** 2).sum(axis=0) / (len(values) - ddof))
        if not np.all(scale):
            raise ValueError("its argument is constant")
    return partial(_shift, center, 1.0 if scale is False else scale)


def standardize(
    x: Any, center: bool = True, rescale: bool = True, ddof: int = 0
) -> Fitted:
    """patsy's ``standardize``, which divides by n and not by n - 1."""
    values = _numbers(x)
    spread = values.std(axis=0, ddof=ddof) if rescale else False
    return scale(values, center, spread)


def center(x: Any) -> Fitted:
    return scale(x, scale=False)


def poly(x: Any, degree: int = 1, raw: bool = False) -> Fitted:
    """R's orthonormal polynomials, by their three-term recurrence."""
    values, degree = _vector(x), _whole(degree, "the degree", 1, MAX_DEGREE)
    if raw:
        return partial(_powers, degree)
    centre, spread = values.mean(), np.ptp(values) or 1.0
    values = (values - centre) / spread
    first = len(values) ** -0.5
    previous, current, norm = np.zeros(1), np.full(len(values), first), 0.0
    steps = []
    for _ in range(degree):
        shift = (values * current) @ current
        following = (values - shift) * current - norm * previous
        norm = float(np.linalg.norm(following))
        if norm < 1e-9:
            raise ValueError(
                "the degree must be less than the number of distinct values"
            )
        previous, current = current, following / norm
        steps.append((shift, norm))
    return partial(_orthonormal, centre, spread, first, steps)


def _powers(degree: int, x: Any) -> Floats:
    return _vector(x)[:, None] ** np.arange(1, degree + 1)


def _orthonormal(
    centre: float, spread: float, first: float, steps: list[tuple[float, float]], x: Any
) -> Floats:
    values = (_vector(x) - centre) / spread
    columns = np.empty((len(steps), len(values)))
    previous, current, last_norm = np.zeros(1), np.full(1, first), 0.0
    for column, (shift, norm) in zip(columns, steps, strict=True):
        column[:] = ((values - shift) * current - last_norm * previous) / norm
        previous, current, last_norm = current, column, norm
    return columns.T


def ns(
    x: Any,
    df: int | None = None,
    knots: Any = None,
    intercept: bool = False,
    boundary_knots: Any = None,
) -> Fitted:
    """R's natural cubic splines: B-splines with no curvature at the boundaries."""
    from scipy.interpolate import BSpline

    knots = _knots(_vector(x), df, 1 + intercept, knots, boundary_knots, 3)
    basis = np.eye(len(knots) - 4)[:, 0 if intercept else 1 :]
    curvature = BSpline(knots, basis, 3)(knots[[0, -1]], nu=2) + 0.0
    rotation = np.linalg.qr(curvature.T, mode="complete")[0]
    return partial(_natural_spline, knots, basis @ rotation[:, 2:])


def bs(
    x: Any,
    df: int | None = None,
    knots: Any = None,
    degree: int = 3,
    intercept: bool = False,
    boundary_knots: Any = None,
    *,
    include_intercept: bool = False,
    lower_bound: float | None = None,
    upper_bound: float | None = None,
) -> Fitted:
    """R's B-splines. The keyword-only options are patsy's names for the same."""
    values, degree = _vector(x), _whole(degree, "the degree", 0, MAX_DEGREE)
    intercept = intercept or include_intercept
    if boundary_knots is None:
        boundary_knots = (
            values.min() if lower_bound is None else lower_bound,
            values.max() if upper_bound is None else upper_bound,
        )
    knots = _knots(values, df, degree + intercept, knots, boundary_knots, degree)
    basis = np.eye(len(knots) - degree - 1)[:, 0 if intercept else 1 :]
    return partial(_spline, knots, basis, degree)


def _knots(
    values: Floats, df: Any, least_df: int, inner: Any, boundary: Any, degree: int
) -> Floats:
    low, high = (values.min(), values.max()) if boundary is None else sorted(boundary)
    if inner is None:
        count = 0 if df is None else _whole(df, "df", least_df, MAX_DF) - least_df
        inside = values[(low <= values) & (values <= high)]
        inner = np.quantile(inside, np.arange(1, count + 1) / (count + 1))
    inner = np.sort(_numbers(inner).ravel())
    _whole(len(inner), "the number of knots", 0, MAX_DF)
    if not low < high or (inner <= low).any() or (inner >= high).any():
        raise ValueError(
            f"the knots must lie strictly between {low:g} and {high:g}. If many "
            "values are tied, lower df or give knots="
        )
    return np.concatenate([[low] * (degree + 1), inner, [high] * (degree + 1)])


def _spline(knots: Floats, basis: Floats, degree: int, x: Any, nu: int = 0) -> Floats:
    from scipy.interpolate import BSpline

    return BSpline(knots, basis, degree)(_vector(x), nu=nu)


def _natural_spline(knots: Floats, basis: Floats, x: Any) -> Floats:
    values = _vector(x)
    inside = np.clip(values, knots[0], knots[-1])
    columns = _spline(knots, basis, 3, inside)
    beyond = values != inside
    slope = _spline(knots, basis, 3, inside[beyond], nu=1)
    columns[beyond] += slope * (values - inside)[beyond, None]
    return columns


def learn_with_patsy(kind: type, *args: Any, **options: Any) -> Fitted:
    """Train one of patsy's stateful transforms, or one that the caller wrote."""
    if kind.__module__.startswith("patsy."):
        df = options.get("df", args[1] if args[1:] and not np.ndim(args[1]) else None)
        if df is not None:
            _whole(df, "df", 1, MAX_DF)
        widths = [np.shape(arg)[1] for arg in args if np.ndim(arg) == 2]
        _whole(np.prod(widths, dtype=float), "the number of columns", 1, MAX_COLUMNS)
    instance = kind()
    instance.memorize_chunk(*args, **options)
    instance.memorize_finish()
    return partial(_apply_patsy, kind, vars(instance))


def _apply_patsy(kind: type, state: dict[str, Any], *args: Any, **options: Any) -> Any:
    # patsy's objects refuse to be pickled, but their attributes do not.
    instance: Any = object.__new__(kind)
    vars(instance).update(state)
    return instance.transform(*args, **options)


TRANSFORMS = {
    f.__name__: Transform(f) for f in (scale, standardize, center, poly, ns, bs)
}

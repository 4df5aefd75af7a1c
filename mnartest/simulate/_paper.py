"""The synthetic design of the paper's Section 4."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

from mnartest._base.checks import check_choice, check_count, check_share
from mnartest._base.errors import MNARTestError
from mnartest._core.numerics.blocks import Floats

_FORMS: dict[str, Callable[[Floats], Any]] = {
    "linear": lambda y: y,
    "quadratic": lambda y: 0.4 * y**2,
    "threshold": lambda y: 2.5 * (y > 1),
}


def paper_design(
    n: int = 1000,
    *,
    b_z: float = 1.0,
    c1: float = 0.0,
    c2: float = 0.5,
    f: str = "linear",
    missing_share: float = 0.2,
    rng: Any = None,
) -> pd.DataFrame:
    """Draw synthetic data from the design of Duan et al., to test as ``y ~ u | z``.

    ``z ~ N(0, 1)``, ``u ~ N(1 - z, 1)`` and ``y ~ N(1 + u + b_z z, 1)``. The outcome
    is observed with probability ``Phi(c0 + c1 f(y) + c2 u)``.

    Parameters
    ----------
    n : int
    b_z : float
        The strength of the instrument.
    c1 : float
        The dependence of response on the outcome. MAR holds at zero.
    c2 : float
        The dependence of response on the covariate.
    f : {"linear", "quadratic", "threshold"}
        ``y``, ``0.4 y**2`` or ``2.5 (y > 1)``.
    missing_share : float
        The expected share of missing outcomes, for which ``c0`` is solved.
    rng : int or numpy.random.Generator, optional

    Returns
    -------
    DataFrame
        ``y`` (NaN where missing), ``u``, ``z``, and ``y_full``, with nothing deleted.
    """
    check_count(n, "n")
    check_choice(f, "f", _FORMS)
    check_share(missing_share, "missing_share")
    if not all(
        np.isscalar(c) and np.isreal(c) and np.isfinite(c) for c in (b_z, c1, c2)
    ):
        raise MNARTestError(f"b_z, c1 and c2 must be numbers; got {(b_z, c1, c2)!r}.")
    rng = np.random.default_rng(rng)
    z = rng.standard_normal(n)
    u = 1 - z + rng.standard_normal(n)
    y = 1 + u + b_z * z + rng.standard_normal(n)
    index = _intercept(b_z, c1, c2, f, missing_share) + c1 * _FORMS[f](y) + c2 * u
    observed = np.where(rng.standard_normal(n) < index, y, np.nan)
    return pd.DataFrame({"y": observed, "u": u, "z": z, "y_full": y})


@functools.lru_cache(maxsize=1024)
def _intercept(b_z: float, c1: float, c2: float, f: str, missing_share: float) -> float:
    """Solve for c0. U given Y is normal, so only the integral over Y is numerical."""
    variance, covariance = (b_z - 1) ** 2 + 2, 2 - b_z
    centred = np.sqrt(variance) * ndtri((np.arange(4000) + 0.5) / 4000)
    index = c1 * _FORMS[f](2 + centred) + c2 * (1 + covariance / variance * centred)
    spread = np.sqrt(1 + c2**2 * (2 - covariance**2 / variance))
    limit = np.abs(index).max() + 40 * spread
    return float(
        brentq(
            lambda c0: ndtr(-(c0 + index) / spread).mean() - missing_share,
            -limit,
            limit,
        )
    )

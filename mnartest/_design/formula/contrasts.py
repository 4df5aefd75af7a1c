"""Read a linear combination of coefficients from text. Nothing in it runs as code."""

from __future__ import annotations

from collections.abc import Sequence

from mnartest._core.numerics.blocks import Floats


def read_contrasts(text: str, names: Sequence[str]) -> tuple[Floats, Floats] | None:
    """Return a row of weights and a null value for each, or None if it is no such."""
    from patsy import DesignInfo, PatsyError

    try:
        found = DesignInfo(list(names)).linear_constraint(text)
    except (PatsyError, ArithmeticError, RecursionError):
        return None
    return found.coefs, found.constants.ravel()

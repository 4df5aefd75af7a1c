"""Example data sets, each with an outcome that is partly missing."""

from __future__ import annotations

from pathlib import Path as _Path

import pandas as _pd

from mnartest._base import errors as _errors

__all__ = ["load"]

_NAMES = (
    "btheb",
    "mroz",
    "nhanes2",
    "nhanes_bodyfat",
    "nhefs",
    "nwtco",
    "opt",
    "synthetic_weight_trial",
)


def load(name: str) -> _pd.DataFrame:
    """Return an example data set as a new data frame.

    Parameters
    ----------
    name : str
        One of these, shown with a formula that suits it:

        - ``"opt"``, a trial with dropout: ``depth5 ~ arm + clinic | depth1``
        - ``"btheb"``, a trial with four visits: ``bdi ~ arm + baseline``, with
          ``subject="id"`` and ``time="month"``
        - ``"nhanes2"``, a survey with strata, clusters and weights:
          ``zinc ~ C(race) + C(region) + diabetes | highbp``
        - ``"nhanes_bodyfat"``: ``bodyfat ~ age + female | bmi``
        - ``"nhefs"``: ``wt82 ~ age + sex + qsmk | wt71``
        - ``"mroz"``: ``lwage ~ exper + age + kidslt6 + nwifeinc | educ``
        - ``"nwtco"``: ``unfav_casecohort ~ stage + age | unfav_local``, binomial
        - ``"synthetic_weight_trial"``, which is synthetic: ``weight ~ base_wt | bmi``

    Notes
    -----
    The manual's page on the example data gives each one's source, licence and
    columns. The same text is installed beside the files.

    Examples
    --------
    >>> import mnartest
    >>> data = mnartest.datasets.load("nhefs")
    >>> len(data), int(data["wt82"].isna().sum())
    (1629, 63)
    """
    if not isinstance(name, str) or name not in _NAMES:
        raise _errors.MNARTestError(
            f"There is no example data set called {name!r}. Choose from "
            f"{', '.join(_NAMES)}, or read a file of your own with mnartest.read_table."
        )
    package = _Path(__file__).resolve().parent
    # A wheel carries the checkout's datasets/ folder inside the package.
    folder = package / "_data"
    if not folder.is_dir():
        folder = package.parent / "datasets"
    frame = _pd.read_csv(folder / f"{name}.csv")
    frame.attrs["source"] = {"dataset": name}  # for the code that a report prints
    return frame

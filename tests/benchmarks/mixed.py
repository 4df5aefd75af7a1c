"""The mixed model's five strategies with their tipping points, on synthetic trials."""

import subprocess
import tempfile
from pathlib import Path

import numpy as np

from tests.validation.mixed import TERM, Trial, analyse


def trial_data(n, **design):
    effect = 8 / np.sqrt(n)  # significant, and within reach of a tipping point
    return Trial(n, **design).data(np.random.default_rng(0), effect)


def strategies(data):
    return analyse(data).strategies(TERM)


def gls_seconds(data):
    """Time ten deletions of a jackknife of ``nlme::gls``, and scale to all of them."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "trial.csv"
        data.to_csv(path, index=False)
        script = Path(__file__).with_name("gls_jackknife.R")
        return float(subprocess.check_output(["Rscript", script, path]))


def ten_visits(n):
    """Gaps at random give several hundred patterns."""
    data = trial_data(n, visits=10, gaps=0.05)
    return lambda: strategies(data), None

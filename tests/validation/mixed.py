"""The mixed model: level and coverage under MAR and under jump to reference."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit, logit

import mnartest
from tests.validation.common import CHECKPOINTS, RESULTS, save
from tests.validation.pages import markdown

REPLICATIONS, POPULATION = 1000, 1_000_000
TERM = "arm[T.dose1]"


@dataclass(frozen=True)
class Trial:
    """A synthetic trial, in which dropout follows the last value seen.

    An ``effect`` is each further dose's at the last visit. ``correlations`` are
    between neighbouring visits, in the control arm and in the others. ``dropout`` is
    about the share lost by the last visit, and ``gaps`` the share of the other visits
    that is missed at random.
    """

    n: int
    visits: int = 4
    arms: int = 2
    correlations: tuple[float, float] = (0.7, 0.7)
    dropout: float = 0.25
    gaps: float = 0.0
    skewed: bool = False

    def _roots(self):
        steps = np.arange(self.visits)
        lags = abs(steps - steps[:, None])
        spread = np.linspace(0.8, 1.2, self.visits)[:, None]
        matrices = [0.2 + 0.8 * ((r - 0.2) / 0.8) ** lags for r in self.correlations]
        return spread * np.linalg.cholesky(matrices)

    def outcomes(self, rng, effect, n):
        """Return arms, baselines, who is still in, and outcomes under MAR and JR."""
        arm, base = np.arange(n) % self.arms, rng.standard_normal(n)
        shape = (n, self.visits)
        noise = (rng.gamma(2, size=shape) - 2) / 2**0.5 if self.skewed else None
        noise = rng.standard_normal(shape) if noise is None else noise
        control, treated = self._roots()
        errors = np.where(arm[:, None] > 0, noise @ treated.T, noise @ control.T)
        shared = np.outer(base, np.linspace(0.7, 0.4, self.visits))
        y = shared + np.outer(effect * arm, np.linspace(0.4, 1, self.visits)) + errors
        hazard = expit(logit(self.dropout / self.visits) + 0.8 * y[:, :-1])
        stays = np.column_stack([np.ones(n), rng.random(hazard.shape) > hazard])
        present = stays.cumprod(axis=1) > 0
        # After leaving, the errors go on from those seen as they would under control.
        innovations = np.where(present, errors @ np.linalg.inv(control).T, noise)
        jumped = np.where(present, y, shared + innovations @ control.T)
        return arm, base, present, {"MAR": y, "JR": jumped}

    def truth(self, effect):
        arm, base, _, full = self.outcomes(np.random.default_rng(0), effect, POPULATION)
        x = np.column_stack([np.eye(self.arms)[arm], base])
        fits = {k: np.linalg.lstsq(x, y[:, -1], rcond=None)[0] for k, y in full.items()}
        return {strategy: fit[1] - fit[0] for strategy, fit in fits.items()}

    def data(self, rng, effect):
        arm, base, present, full = self.outcomes(rng, effect, self.n)
        present[:, :-1] &= rng.random((self.n, self.visits - 1)) >= self.gaps
        names = ["control", *(f"dose{k}" for k in range(1, self.arms))]
        columns = {
            "id": np.arange(self.n).repeat(self.visits),
            "week": np.tile(np.arange(1, self.visits + 1), self.n),
            "arm": pd.Categorical.from_codes(arm.repeat(self.visits), names),
            "base": base.repeat(self.visits),
            "y": np.where(present, full["MAR"], np.nan).ravel(),
        }
        return pd.DataFrame(columns)


def analyse(data, formula="y ~ arm + base", **options):
    given = {"subject": "id", "time": "week", "by": "arm", "reference": "control"}
    return mnartest.sensitivity(formula, data, estimator="mmrm", **given | options)


DESIGNS = {
    "60 subjects, 4 visits": Trial(60, dropout=0.35),
    "60 subjects, 8 visits, gaps": Trial(60, 8, gaps=0.05),
    "90 subjects, 3 arms, skewed errors": Trial(90, 5, 3, skewed=True),
    "120 subjects, a covariance for each arm": Trial(120, correlations=(0.85, 0.4)),
}
EFFECTS = {"level": 0.0, "covers": 0.6}
FITS = ("mixed", "mar", "jr")


def misses(trial, truth, rng, effect):
    """Say which intervals miss the truth. If there is no fit, all of them do."""
    try:
        same = len(set(trial.correlations)) == 1
        sens = analyse(trial.data(rng, effect), same_covariance=same)
    except mnartest.MNARTestError:
        return dict.fromkeys((*FITS, "failed"), True)
    fits = (sens.mixed_model, sens.mar, sens.at(strategy="JR"))
    ends = (fit.conf_int().loc[TERM] for fit in fits)
    rows = zip(FITS, ends, (truth["MAR"], truth["MAR"], truth["JR"]), strict=True)
    return {k: not end[0] < value < end[1] for k, end, value in rows} | {"failed": 0}


def cell(place, trial, measure):
    path = CHECKPOINTS / f"mixed_{place}_{measure}.csv"
    if not path.exists():
        effect = EFFECTS[measure]
        truth, rng = trial.truth(effect), np.random.default_rng([place, bool(effect)])
        records = [misses(trial, truth, rng, effect) for _ in range(REPLICATIONS)]
        CHECKPOINTS.mkdir(exist_ok=True)
        pd.DataFrame(records).astype(int).to_csv(path, index=False)
    return pd.read_csv(path)


def run():
    rows = []
    for place, (name, trial) in enumerate(DESIGNS.items()):
        null, effect = (cell(place, trial, measure) for measure in EFFECTS)
        rows.append(
            {"design": name, "replications": len(null)}
            | {f"level_{fit}": 100 * null[fit].mean() for fit in FITS}
            | {f"covers_{fit}": 100 - 100 * effect[fit].mean() for fit in FITS}
            | {"failed": null["failed"].sum() + effect["failed"].sum()}
        )
    save(pd.DataFrame(rows), "mixed")


STUDIES = {"mixed": run}


def tables():
    names = dict(zip(FITS, ("mixed model", "MAR", "JR"), strict=True))
    columns = {"design": "Design"}
    columns |= {f"level_{fit}": f"Level, {name}" for fit, name in names.items()}
    columns |= {f"covers_{fit}": f"Covers, {name}" for fit, name in names.items()}
    columns |= {"failed": ("Failed", "d")}
    return {"mixed": markdown(pd.read_csv(RESULTS / "mixed.csv"), columns)}

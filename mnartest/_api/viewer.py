"""Check how a user asks to see a fit, and make the record that presentation takes."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from mnartest._analyses.mar_test import FittedTest
from mnartest._base.checks import check_share
from mnartest._base.errors import MNARTestError
from mnartest._design.labels import checked_labels
from mnartest._present.view import View

Labels = Mapping[str, str] | bool | None


@dataclass(frozen=True, eq=False)
class Viewer:
    """Makes views of one fit.

    Attributes
    ----------
    fitted : the record of the fit.
    data : the user's table, which may carry its file's own labels.
    """

    fitted: FittedTest
    data: Any

    def __call__(
        self,
        alpha: float = 0.05,
        labels: Labels = None,
        notes: Iterable[str] = (),
        bootstrap: Any = None,
    ) -> View:
        check_share(alpha)
        if bootstrap is not None:
            self._check_bootstrap(bootstrap)
        names = {**self.fitted.design.labels, **checked_labels(labels, self.data)}
        return View(self.fitted, alpha, names, tuple(map(str, notes)), bootstrap)

    def _check_bootstrap(self, given: Any) -> None:
        from mnartest._analyses.resampling import BootstrapResults

        if not isinstance(given, BootstrapResults):
            raise MNARTestError(
                "bootstrap must be what res.bootstrap() returns; got "
                f"{type(given).__name__}. Run boot = res.bootstrap() first."
            )
        if tuple(given.mar.columns) != self.fitted.mar.names:
            raise MNARTestError(
                "The bootstrap is of a model with other terms. Give the result of this "
                "fit's own bootstrap()."
            )

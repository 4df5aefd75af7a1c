"""What a report shows of the test itself."""

from __future__ import annotations

from functools import partial

from mnartest._present import visits
from mnartest._present.cells import number
from mnartest._present.document import Block, Plot, drawing
from mnartest._present.mar_test import estimates
from mnartest._present.mar_test.tables import main_tests_table
from mnartest._present.view import View

_MOST_COVARIATES = 4  # that get a plot


def evidence(view: View) -> list[Block]:
    fitted, z = view.fitted, view.instruments
    blocks: list[Block] = [
        f"The test uses {z} as the instrument. It must predict the outcome (its F "
        f"statistic is {number(fitted.health.first_stage_f, digits=3)}), and it must "
        "have no direct effect on being observed, which these data cannot prove. If "
        "such an instrument predicts who is observed, it can do so only through the "
        "outcome.",
        main_tests_table(view),
        Plot(
            drawing("response.against_instrument", view, None, None),
            "The evidence. Under MAR the points scatter about zero, mostly inside the "
            "shaded range. A trend means that the instrument predicts being observed.",
        ),
    ]
    if fitted.design.visits:
        blocks.append(visits.by_visit_table(fitted, view.labels))
    controls = view.answer.answer.question.controls if view.answer else ()
    if set(fitted.design.instrument_names) & set(controls):
        blocks.append(
            f"The estimates below control for {z}. That distorts the effect of a "
            "treatment if the instrument was measured after the treatment."
        )
    return blocks


def comparison(view: View) -> list[Block]:
    parts = estimates.differences_table(view), estimates.w_table(view)
    return [*parts, *filter(None, [estimates.bootstrap_table(view)])]


def diagnostics(view: View) -> list[Block]:
    blocks: list[Block] = [
        Plot(
            drawing("diagnostics.residuals", view, None),
            "The fit of the regression. A curve or a funnel puts the Hausman test in "
            "doubt, but not the robust test.",
        )
    ]
    if view.fitted.robust_pvalue >= view.alpha:
        blocks.append(
            Plot(
                drawing("diagnostics.power", view, None, None, None, ("robust",)),
                "What the robust test could detect. That it did not reject says little "
                "about selection effects for which its power is low.",
            )
        )
    by_covariate = partial(drawing, "response.against_covariates", view)
    return blocks + [
        Plot(
            by_covariate(name, None),
            f"Who is observed, by {view.name(name)}. MAR allows any pattern here, but "
            "the fitted chance should follow the points.",
        )
        for name in view.fitted.design.covariate_names[:_MOST_COVARIATES]
    ]

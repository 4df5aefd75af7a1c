"""The manual's tables are those of the stored results, which count every failure."""

import numpy as np
import pandas as pd
import pytest

from tests.benchmarks.tables import performance_tables
from tests.validation import common, pages, random_shapes
from tests.validation.regressions import CORPUS, TUNING
from tests.validation.tables import validation_tables

PAGES = {"validation.md": validation_tables, "performance.md": performance_tables}


@pytest.mark.parametrize("page", PAGES)
def test_tables_are_current(page):
    text, tables = (common.DOCS / page).read_text(encoding="utf-8"), PAGES[page]()
    assert text == pages.filled(page, tables)
    assert text.count("<!-- table:") == len(tables)


def test_the_evidence_is_the_whole_corpus_and_none_of_the_tuning_list():
    assert list(common.load("corpus")["data"].unique()) == list(CORPUS)
    assert CORPUS.keys().isdisjoint(TUNING)


def test_a_missing_result_is_the_wrong_answer():
    fits = pd.DataFrame({"cell": 1, "p": [0.01, 0.5, 0.5, np.nan]})
    for is_null, rate in ((True, 50), (False, 25)):
        found = common.percent_below(fits, "cell", ["p"], is_null=is_null)
        assert found.loc[1].to_dict() == {"p": rate, "replications": 4, "failed": 1}
    truth = pd.Series({"a": 0.0})
    ends = [pd.DataFrame([row], ["a"]) for row in ((-1, 1), (1, 2), (np.nan, np.nan))]
    marks = pd.DataFrame([*(common.covered(e, truth, "fit") for e in ends), {}])
    assert common.hits(marks, "fit")["a"].mean() == 0.25


@pytest.mark.parametrize("family", random_shapes.FAMILIES)
def test_each_random_shape_is_new_and_divides_the_rows(family):
    rng = np.random.default_rng(0)
    u = rng.standard_normal((random_shapes.COVARIATES, 500))
    first, second = (random_shapes.FAMILIES[family](u, rng) for _ in range(2))
    assert 0.1 < first.mean() < 0.9 and (first != second).mean() > 0.1


def test_the_readme_gives_the_range_of_the_performance_page():
    rows = [
        line.split("|")[1:4] for line in performance_tables()["ratios"].splitlines()
    ]
    readme = (pages.DOCS.parent / "README.md").read_text(encoding="utf-8")
    for is_small in (True, False):
        ratios = [
            float(ratio)
            for design, n, ratio in rows[2:]
            if "kernel" not in design and (n.strip() == "1,000") == is_small
        ]
        assert f"{min(ratios)} to {max(ratios)} times" in readme

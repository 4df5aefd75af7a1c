"""Which visit is analysed, and which rows, in synthetic files shaped like CDISC's."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from mnartest import MNARTestError
from mnartest._design.formula import build_design
from mnartest._design.options import DesignOptions
from mnartest._design.visit_names import in_time_order

N, WEEKS, OBSERVED = 120, [2, 4, 8, 12], [120, 105, 90, 75]
NO_VISITS = {"subject": None, "time": None}


def adam():
    """The last fifteen subjects who are left drop out after each visit."""
    rng = np.random.default_rng(0)
    people = pd.DataFrame({"USUBJID": [f"S{i:03}" for i in range(N)]})
    people["TRTP"] = np.resize(["Drug", "Placebo"], N)
    people["BASE"] = rng.normal(25, 3, N).round(1)
    visits = [
        people[:count].assign(AVISITN=week, AVISIT=f"Week {week}")
        for week, count in zip(WEEKS, OBSERVED, strict=True)
    ]
    data = pd.concat(visits).sort_values(["USUBJID", "AVISITN"], ignore_index=True)
    return data.assign(CHG=rng.normal(size=len(data)).round(2))


@pytest.fixture
def data():
    return adam()


def design_of(data, formula="CHG ~ TRTP + BASE", last_visit=True, **options):
    options = DesignOptions(**{"subject": "USUBJID", "time": "AVISITN"} | options)
    return build_design(
        formula, data, options, needs_instrument=False, last_visit=last_visit
    )


def endpoint(design):
    return design.visits.label, len(design.endog), design.visits.n_observed


def warnings_of(design):
    return " ".join(note.text for note in design.notes if note.warn)


def advised_subset(text):
    return re.search(r'subset="(.*?)"', text)[1]


def assert_same(design, expected):
    assert_array_equal(design.endog, expected.endog)
    assert_array_equal(design.exog, expected.exog)
    assert_array_equal(design.visits.outcomes, expected.visits.outcomes)


@pytest.mark.parametrize("visit", [8, 8.0, "8", np.int64(8), "Week 8", "week  8"])
def test_a_visit_is_chosen_by_its_value_or_its_name(data, visit):
    design = design_of(data, visit=visit)
    assert endpoint(design) == ("Week 8", N, 90)
    assert (design.visits.value, design.visits.endpoint) == (8, 2)
    assert (design.visits.earlier.shape, design.visits.outcomes.shape) == (
        (N, 2),
        (N, 4),
    )
    assert_array_equal(design.endog[:90], data.query("AVISITN == 8")["CHG"])


def test_the_default_is_the_last_visit_in_the_test_too(data):
    assert endpoint(design_of(data.drop(columns="AVISIT"))) == ("AVISITN 12", N, 75)
    visits = design_of(data, "CHG ~ TRTP * AVISIT + lag(CHG) | BASE", False).visits
    assert (visits.label, visits.n_observed, visits.n_missing) == ("Week 12", 75, 45)


def test_an_unknown_visit_is_refused_with_the_choices(data):
    with pytest.raises(MNARTestError, match=r"visit=7 .* Week 8 and Week 12"):
        design_of(data, visit=7)
    with pytest.raises(MNARTestError, match="need both subject= and time="):
        design_of(data, subject=None, time=None, visit=8)


@pytest.mark.parametrize("numbered", [True, False])
@pytest.mark.parametrize(("order", "ordered"), [([2, 4, 12, 8], 0), ([12, 2, 4, 8], 1)])
def test_names_overrule_categories_that_nobody_chose(data, order, ordered, numbered):
    kind = pd.CategoricalDtype([f"Week {week}" for week in order], bool(ordered))
    data = data.astype({"AVISIT": kind}).drop(columns=[] if numbered else "AVISITN")
    design = design_of(data, time="AVISIT")
    assert endpoint(design) == ("Week 12", N, 75)
    assert "though its categories run" in warnings_of(design)


def test_a_chosen_order_overrules_the_names_and_says_so(data):
    names = {2: "Month 11", 4: "Month 12", 8: "Month 2", 12: "Month 1"}
    month = pd.Categorical(data["AVISITN"].map(names), names.values(), ordered=True)
    design = design_of(data.assign(month=month), time="month")
    assert endpoint(design) == ("Month 1", N, 75)
    assert "though their names suggest" in warnings_of(design)


def test_the_numbers_of_the_visits_order_names_that_have_none(data):
    data["AVISIT"] = data["AVISITN"].map(dict(zip(WEEKS, "dbca", strict=True)))
    assert endpoint(design_of(data, time="AVISIT")) == ("a", N, 75)


@pytest.mark.parametrize(
    "names",
    [
        "WEEK 2 DAY 15|WEEK 4 DAY 29|WEEK 12 DAY 85",
        "Day 1|WEEK 2 DAY 15|WEEK 4|Month 3",
        "baseline_arm_1|week_2_arm_1|week_12_arm_1|month_6_arm_1",
        "2023-12-30|2024-02-15|2024-11-01",
        "15/12/2023|02/01/2024|01/03/2024",
        "15DEC2023|02JAN2024|01APR2024",
        "2 weeks|1 month|6 weeks|15 months|1 year 6 months",
        "Screening|Baseline|Week 2|Week 10|Follow-up",
        "Baseline|3 months post baseline|12 months post baseline",
        "Cycle 1 Day 1|Cycle 1 Day 15|Cycle 2 Day 1|Cycle 10 Day 1",
        "Visit 2 (Week 4)|Visit 3 (Month 2)|Visit 10 (Year 1)",
        "Day -7|Day 1|Day 10|Week 12 (EOT)",
        "Q4 2023|Q1 2024|Q2 2024",
        "V1|V2|V10",
        "pre|post|follow up",
        "Baseline|Post-treatment|3-month follow-up|12-month follow-up",
        "Baseline|Midline|Endline",
        "Screening|Day -1|Day 1",
        "Visit 1 - Baseline|Visit 2 - Week 4|Visit 10 - Week 12",
        "Week 2|Week 12/EOT",
        "1st visit|2nd visit|10th visit",
        "30 min|2 h|1 day",
        "January 3, 2024|April 15, 2024",
    ],
)
def test_names_whose_order_is_plain(names):
    names = names.split("|")
    assert in_time_order(sorted(names)) == in_time_order(names[::-1]) == names


@pytest.mark.parametrize(
    "names",
    [
        "Week 2|Week 12|Follow-up Week 4",
        "Week 2|Unscheduled|Week 4",
        "01/02/2024|02/01/2024",
        "12 months|1 year",
        "Day -7|Baseline|Day 7",
        "week_2_arm_1|week_2_arm_2",
        "Visit 1|Week 4",
        "Pre|Post|3 months|6 months",
        "3 months before|1 month before",
    ],
)
def test_names_whose_order_is_not(names):
    assert in_time_order(names.split("|")) is None


LAST_ROWS = {
    "unscheduled": lambda d: (
        d[:20]
        .drop_duplicates("USUBJID")
        .assign(AVISITN=999, AVISIT="Unscheduled", CHG=range(5))
    ),
    "sparse": lambda d: d[:80:4].assign(
        AVISITN=[12.2] * 10 + [12.1] * 10, AVISIT="X", CHG=range(20)
    ),
    "derived": lambda d: d.groupby("USUBJID").tail(1).assign(AVISITN=13, AVISIT="X"),
    "named": lambda d: d.query("AVISITN == 2").assign(
        AVISITN=13, AVISIT="End of Treatment"
    ),
    "carried": lambda d: d.query("AVISITN == 2").assign(
        AVISITN=13, AVISIT="Week 12 (LOCF)"
    ),
    "left": lambda d: d.query("AVISITN == 2").assign(AVISITN=13, AVISIT="Study Exit"),
    "coded": lambda d: d.query("AVISITN == 2").assign(AVISITN=99, AVISIT="X"),
}


@pytest.mark.parametrize("kind", LAST_ROWS)
def test_a_last_visit_that_was_not_planned_is_warned_of(data, kind):
    extra = LAST_ROWS[kind](data)
    more = pd.concat([data, extra])
    text = warnings_of(design_of(more))
    assert f"AVISITN {extra['AVISITN'].iloc[0]}" in text
    assert "visit=12 (--visit)" in text
    assert_same(design_of(more, subset=advised_subset(text)), design_of(data))
    chosen = design_of(more, visit=12)
    assert (endpoint(chosen), warnings_of(chosen)) == (("Week 12", N, 75), "")
    assert len(chosen.visits.times) == 4 + 2 * (kind == "sparse")


def test_an_error_that_such_a_visit_causes_names_it(data):
    more = pd.concat([data, data[:1].assign(AVISITN=999)])
    with pytest.raises(MNARTestError, match="visit=12"):
        design_of(more)


def test_names_that_cannot_be_ordered_get_the_subset_that_mends_them(data):
    data = data.drop(columns="AVISITN")
    more = pd.concat([data, data[:1].assign(AVISIT="Early Termination")])
    with pytest.raises(MNARTestError, match="not clear") as caught:
        design_of(more, time="AVISIT")
    mended = design_of(more, time="AVISIT", subset=advised_subset(str(caught.value)))
    assert_same(mended, design_of(data, time="AVISIT"))


def test_a_stable_outcome_is_not_taken_for_a_derived_visit(data):
    data["CHG"] = (data["BASE"] > 25) | (data["AVISITN"] > 2) & (data["BASE"] > 24)
    assert warnings_of(design_of(data)) == ""


def test_unscheduled_visits_between_others_are_named(data):
    extra = [data[start:40:4].assign(AVISITN=n) for start, n in enumerate([2.1, 4.1])]
    more = pd.concat([data, *extra])
    with pytest.raises(MNARTestError, match=r"AVISITN 2\.1, 4\.1") as caught:
        design_of(more)
    assert_same(
        design_of(more, subset=advised_subset(str(caught.value))), design_of(data)
    )


@pytest.mark.parametrize("last_visit", [True, False])
@pytest.mark.parametrize("otherwise", ["N", None])
def test_a_subset_of_rows_acts_as_a_filter(data, otherwise, last_visit):
    flagged = (data.index % 7 > 0) & (data["USUBJID"] != "S001")
    data = data.assign(PARAMCD="A", ANL01FL=np.where(flagged, "Y", otherwise))
    stacked = pd.concat([data, data.assign(PARAMCD="B", BASE=0.0)], ignore_index=True)
    expected = design_of(data[flagged], last_visit=last_visit)
    for frame, subset in (
        (data, "ANL01FL == 'Y'"),
        (data, flagged),
        (stacked, "PARAMCD == 'A' & ANL01FL == 'Y'"),
    ):
        design = design_of(frame, subset=subset, last_visit=last_visit)
        assert_same(design, expected)
        assert design.variance.df == expected.variance.df


@pytest.mark.parametrize(
    "subset",
    ["DTYPE == ''", "is.na(DTYPE)", "DTYPE.isna()", "is.na(DTYPE) | DTYPE != 'LOCF'"],
)
def test_leaving_out_imputed_rows_keeps_their_subjects(data, subset):
    last = data.groupby("USUBJID").tail(1).query("AVISITN < 12")
    carried = last.assign(AVISITN=12, AVISIT="Week 12", DTYPE="LOCF")
    design = design_of(pd.concat([data, carried]), subset=subset)
    assert_same(design, design_of(data))


@pytest.mark.parametrize(
    ("subset", "expected", "visits"),
    [
        ("AVISITN <= 8", ("Week 8", N, 90), 3),
        ("AVISITN >= 4", ("Week 12", N, 75), 3),
        ("AVISIT == 'Week 8'", ("Week 8", N, 90), 3),
        ("AVISITN > 2 & USUBJID >= 'S060'", ("Week 12", 60, 15), 3),
    ],
)
def test_a_subset_of_visits_keeps_those_who_left_before(data, subset, expected, visits):
    design = design_of(data, subset=subset)
    assert (endpoint(design), len(design.visits.times)) == (expected, visits)
    assert warnings_of(design) == ""


def test_the_lags_of_the_test_reach_before_a_subset_of_visits(data):
    whole = design_of(data, "CHG ~ lag(CHG) | BASE", False)
    part = design_of(data, "CHG ~ lag(CHG) | BASE", False, subset="AVISITN >= 8")
    later = whole.index.get_level_values(1) >= 8
    assert_array_equal(part.exog[:, 1], whole.exog[later, 1])


def test_clusters_outside_a_subset_of_rows_still_count(data):
    data["site"] = data["USUBJID"].str[1:].astype(int) % 12
    design = design_of(
        data, groups="site", subset=(data["site"] < 9) & (data.index % 7 > 0)
    )
    assert (design.variance.count, design.variance.df) == (12, 8)


@pytest.mark.parametrize(
    ("subset", "rows"),
    [
        ("BASE >= 0", 120),
        ("FLAG == 'Y'", 80),
        ("FLAG == ''", 40),
        ("EMPTY == ''", 120),
        ("!is.na(FLAG)", 80),
        ("FLAG == 'Y' | TRTP == 'Drug'", 100),
    ],
)
def test_a_condition_that_is_never_false_and_one_on_blanks(data, subset, rows):
    wide = data.drop_duplicates("USUBJID").assign(EMPTY=np.nan)
    wide = wide.assign(
        FLAG=np.resize(["Y", "Y", None], N), CHG=wide["CHG"].mask(wide["CHG"] > 0)
    )
    design = design_of(wide, subject=None, time=None, subset=subset)
    assert (len(design.endog), warnings_of(design)) == (rows, "")


@pytest.mark.parametrize("subject", ["S000", "S097"])
def test_a_slip_in_one_subject_leaves_the_others_alone(data, subject):
    expected = design_of(data)
    data.loc[data.index[data["USUBJID"] == subject][1], "BASE"] += 0.1
    design = design_of(data)
    assert_same(design, expected)
    assert re.match(f"BASE changes .* '{subject}'", warnings_of(design))


@pytest.mark.parametrize("spelling", ["S000 ", "s000", "S000\u200b"])
@pytest.mark.parametrize("role", ["subject", "groups", "strata"])
def test_labels_that_look_alike_are_warned_of(data, role, spelling):
    data["id"] = data["USUBJID"].mask(data.index == 0, spelling)
    options = {role: "id"} | ({} if role == "subject" else NO_VISITS)
    data.loc[::5, "CHG"] = np.nan
    text = warnings_of(design_of(data, **options))
    assert f"{spelling!a} (1 row)" in text
    assert "'S000' (3 rows)" in text


def test_numbers_within_sites_do_not_look_alike(data):
    names = {"S000": "1_12", "S001": "11_2"}
    assert warnings_of(design_of(data.replace({"USUBJID": names}))) == ""


def test_few_missing_outcomes_matter_to_a_test_alone(data):
    wide = data.drop_duplicates("USUBJID").assign(CHG=[np.nan, *range(N - 1)])
    assert warnings_of(design_of(wide, **NO_VISITS)) == ""
    assert "only 1 of" in warnings_of(design_of(wide, "CHG ~ TRTP | BASE", **NO_VISITS))


@pytest.mark.parametrize("time", ["AVISITN", "AVISIT"])
@pytest.mark.parametrize("term", ["AVISIT", "C(AVISITN)", "late"])
def test_a_column_that_follows_the_visit_is_the_visit(data, time, term):
    data["late"] = data["AVISITN"] > 4
    design = design_of(data, f"CHG ~ TRTP * {term} + BASE", time=time)
    assert_same(design, design_of(data))


def test_wide_data_are_told_how_to_be_analysed_as_visits(data):
    wide = data.pivot(index=["USUBJID", "BASE"], columns="AVISITN", values="CHG")
    wide = wide.add_prefix("week").reset_index()
    wide["other"] = wide["week2"].mask(wide.index % 5 == 0)
    for column, is_told in (("week8", True), ("other", False)):
        design = design_of(wide, f"week12 ~ {column}", subject=None, time=None)
        assert ("pd.wide_to_long" in warnings_of(design)) == is_told

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mnartest._base.errors import MNARTestError
from mnartest._design.formula import formula_columns, term_columns
from tests.design.helpers import build_design


@pytest.mark.parametrize(
    "name", ["base.wt", "bdi.8m", "class", "in", "C", "Q", "I", "T", "log", "np", "âge"]
)
def test_awkward_names_need_no_quoting(name, data, term):
    data[name] = data.x
    assert build_design(f"y ~ {name} | z", data).exog_names[1] == name
    assert_allclose(term(f"log({name})"), np.log(data.x))
    assert_allclose(term(f"np.sqrt({name})"), np.sqrt(data.x))


@pytest.mark.parametrize("name", ["base wt", "CO(GT)", "2019", "a~b", "it's", "_0"])
def test_any_name_works_in_backticks_or_q(name, data, term):
    data[name] = data.x
    assert build_design(f"y ~ `{name}` | z", data).exog_names[1] == name
    assert_allclose(term(f"I(`{name}`^2 + u)"), data.x**2 + data.u)
    assert_allclose(term(f"Q({name!r})"), data.x)


def test_functions_still_work_beside_columns_called_c_and_q(data, term):
    data["C"], data["Q"] = data.k, data.x
    assert_allclose(term("C(C) + Q('Q')"), term("C(k) + x"))


def test_column_called_intercept_keeps_a_name_of_its_own(data):
    design = build_design("y ~ Intercept | z", data.assign(Intercept=data.x))
    assert design.exog_names == ("Intercept", "`Intercept`", "z")


@pytest.mark.parametrize("name", ["base wt", "CO(GT)", "pre-test"])
def test_unquoted_name_gets_the_right_spelling(name, data, refusal):
    assert f"`{name}`" in refusal(f"y ~ {name} | z", data.assign(**{name: data.x}))


@pytest.mark.parametrize(
    "written", ["agee", "log(agee)", "I(u * agee)", "pmax(u, agee)", "agee.abs()"]
)
@pytest.mark.parametrize("whole_column", [True, False])
def test_misspelt_column_never_finds_a_global(written, whole_column, data, refusal):
    data["age"] = data.x
    namespace = {"agee": data.x if whole_column else 3.0}
    message = refusal(f"y ~ {written} | z", namespace=namespace)
    assert "Did you mean 'age'" in message


def test_a_column_cannot_come_in_as_a_setting(data, refusal):
    namespace = {"f": lambda a, by: a * by, "wt": data.x.to_numpy()}
    assert "no column 'wt'" in refusal("y ~ f(u, by=wt) | z", namespace=namespace)


def test_callers_functions_modules_and_settings_work(data, term):
    namespace = {
        "capped": lambda v, at: v.clip(upper=at),
        "top": 5,
        "math": math,
        "cuts": [3, 6],
        "order": ["c", "b", "a"],
        "u": "a column of the same name comes first",
    }
    for written, expected in {
        "capped(x, at=top)": np.minimum(data.x, 5),
        "I(u * math.pi)": data.u * np.pi,
        "x.map(math.sqrt)": np.sqrt(data.x),
        "bs(x, knots=cuts)": term("bs(x, knots=c(3, 6))"),
        "C(g, levels=order)": np.c_[data.g == "b", data.g == "a"],
    }.items():
        assert_allclose(term(written, namespace=namespace), expected)


def test_only_a_function_that_the_caller_wrote_replaces_ours(data, term):
    def scale(values):
        return values / 10

    namespace = {"__name__": __name__, "scale": scale, "log": math.log, "C": 1.0}
    assert_allclose(term("scale(x)", namespace=namespace), data.x / 10)
    assert_allclose(term("log(x)", namespace=namespace), np.log(data.x))
    assert_allclose(term("C(h)", namespace=namespace), data.h == "q")


def test_names_and_cells_are_never_run(data):
    calls = []
    data["record(u)"] = np.where(data.u > 0, "record(1)", "{record(2)}")
    namespace = {"record": calls.append}
    design = build_design("y ~ `record(u)` | z", data, namespace=namespace)
    assert design.covariates[0].levels == ("record(1)", "{record(2)}")
    assert not calls


def test_formula_columns():
    columns = ["id", "y", "base.wt", "a b", "g", "z", "log", "df"]
    formula = "log(y) ~ own(base.wt) + ns(`a b`, df=n) + C(g, Sum) | z + z:g"
    assert formula_columns(formula, columns) == ["y", "base.wt", "a b", "g", "z"]
    assert term_columns("g:base.wt + I(base.wt^2)", columns) == ["g", "base.wt"]
    with pytest.raises(MNARTestError, match=r"Did you mean 'base\.wt'"):
        formula_columns("y ~ base_wt | z", columns)


def test_formula_columns_are_enough_to_build_the_design(data):
    formula = "y ~ u + x - w | z"
    design = build_design(formula, data[formula_columns(formula, data.columns)])
    assert design.exog_names == ("Intercept", "u", "x", "z")

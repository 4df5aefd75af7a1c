"""A column's name is only ever a name, wherever it is given."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, Phase, example, given, settings
from hypothesis import strategies as st

import mnartest
from mnartest._cli import main

pytestmark = pytest.mark.filterwarnings("ignore::mnartest.MNARTestWarning")

PIECES = [*"`'\"\\|~+:*()[]{}$#%,=.?^ \n\t", "Q(", "lag(", "x", "0", "\xe9", "print(1)"]
BREAKOUTS = [
    "a` + I(print(1)) + `b",
    "a') + print(1) + Q('b",
    "print(1)",
    "it`s\\\n|~$_$",
]
ROLES = ["u", "z", "aux", "arm", "w", "site", "stratum", "keep", "id", "week", "gold"]
ROLES += ["rep1", "rep2", "rep3"]


def for_any_name(count):
    """Run a test on ``count`` random spellings, and on known ways out of a quote."""

    def decorate(test):
        test = given(
            st.lists(st.sampled_from(PIECES), min_size=1, max_size=6).map("".join)
        )(test)
        for text in BREAKOUTS:
            test = example(text)(test)
        return settings(
            max_examples=count,
            derandomize=True,
            database=None,
            deadline=None,
            phases=[Phase.explicit, Phase.generate],
            suppress_health_check=list(HealthCheck),
        )(test)

    return decorate


def synthetic(n=180):
    rng = np.random.default_rng(0)
    row = np.arange(n)
    u, z, aux, noise = rng.normal(size=(4, n))
    gold, w = u + z + aux + noise, rng.uniform(1, 2, n)
    data = pd.DataFrame({"y": np.where(rng.random(n) < 0.75, gold, np.nan)})
    data = data.assign(u=u, z=z, aux=aux, gold=gold, w=w, keep=rng.random(n) < 0.9)
    data = data.assign(id=row // 2, week=row % 2, arm=row // 2 % 2, site=row // 6)
    replicates = {f"rep{j + 1}": w * np.where(row % 3 == j, 0, 1.5) for j in range(3)}
    return data.assign(stratum=row // 90, x=noise + aux, **replicates)


DATA = synthetic()
PLAIN = {role: role for role in ROLES}


def spelt(text):
    """Give each role a name of its own, with ``text`` at the start, the end or both."""
    forms = ("{1}{0}", "{0}{1}", "{1}{0}{1}")
    return {role: forms[j % 3].format(role, text) for j, role in enumerate(ROLES)}


def in_python(name):
    data = DATA.rename(columns=name)
    u, z, aux, arm, w = (name[role] for role in ROLES[:5])
    visits = {"subject": name["id"], "time": name["week"]}
    formula = f"y ~ Q({u!r}) | Q({z!r})"
    design = {"groups": name["site"], "strata": [name["stratum"]], "weights": w}
    res = mnartest.mar_test(formula, data, subset=name["keep"], basis=u, **design)
    long = mnartest.mar_test(f"y ~ lag(Q({u!r})) | Q({z!r})", data, **visits)
    replicates = [name[f"rep{j}"] for j in (1, 2, 3)]
    fits = [
        res,
        long,
        res.sensitivity("y ~ x", by=arm, auxiliary=aux),
        mnartest.sensitivity("y ~ x", data, by=arm, auxiliary=[aux, u], instrument=z),
        mnartest.sensitivity("y ~ 1", data, instrument=[z, u], by=arm, **visits),
        mnartest.sensitivity("exp(y) ~ 1", data, link="log", exposure=w, offset=u),
        mnartest.sensitivity(
            "y ~ 1", data, weights=w, replicates=replicates, replicate_scale=1
        ),
    ]
    seen = mnartest.describe_missing(data, ["y", u, aux], by=arm)
    found = [
        *(fit.mar.bse for fit in fits),
        fits[3].impute(1, rng=0)[0].y,
        res.validate(name["gold"]).outcome_test.pvalue,
        long.retention(arm),
        mnartest.rank_instruments("y ~ x", data, [z, aux]).strength,
        seen.counts,
        seen.compare("y"),
    ]
    return [
        pd.DataFrame(np.atleast_1d(x)).infer_objects().select_dtypes("number")
        for x in found
    ]


@pytest.fixture(scope="module")
def expected():
    return in_python(PLAIN)


@for_any_name(3)
def test_results_do_not_depend_on_names(expected, capsys, text):
    for found, plain in zip(in_python(spelt(text)), expected, strict=True):
        assert found.size
        np.testing.assert_allclose(found, plain, rtol=1e-9)
    assert capsys.readouterr().out == ""


@for_any_name(40)
def test_a_name_that_is_no_column_is_not_run_either(capsys, text):
    for options in ({"by": text}, {"auxiliary": [text]}, {"instrument": [text]}):
        with pytest.raises(mnartest.MNARTestError, match="no column"):
            mnartest.sensitivity("y ~ 1", DATA[["y", "u"]], **options)
    assert capsys.readouterr().out == ""


def test_plots_take_any_name(capsys):
    name = spelt("".join(BREAKOUTS))
    data = DATA.rename(columns=name)
    formula = f"y ~ Q({name['u']!r}) | Q({name['z']!r})"
    res = mnartest.mar_test(formula, data, subject=name["id"], time=name["week"])
    seen = mnartest.describe_missing(
        data.assign(**{name["aux"]: data.y}), [name["aux"], "x"]
    )
    for figure in (
        res.plot_response(name["u"]),
        res.plot_instrument(name["z"]),
        res.plot_retention(name["arm"]),
        seen.plot(name["aux"]),
    ):
        figure.draw_without_rendering()  # which fails if a name is taken for TeX
    assert capsys.readouterr().out == ""


def on_the_command_line(name, path, capsys):
    DATA.rename(columns=name).to_parquet(path)

    def run(command, *arguments, **flags):
        given = [f"--{flag}={name[role]}" for flag, role in flags.items()]
        assert main([command, str(path), *arguments, *given, "--format=json"]) == 0
        return list(numbers(json.loads(capsys.readouterr().out)))

    design = {"weights": "w", "groups": "site", "strata": "stratum", "subset": "keep"}
    replicates = [f"--replicates={name[f'rep{j}']}" for j in (1, 2, 3)]
    return [
        run("test", f"y ~ Q({name['u']!r}) | x", basis="u", offset="aux", **design),
        run(
            "sensitivity", "y ~ x", by="arm", auxiliary="aux", subject="id", time="week"
        ),
        run(
            "instruments",
            "y ~ 1",
            *replicates,
            "--replicate-scale=2/3",
            weights="w",
            candidates="z",
        ),
        run("describe", "--columns=y", columns="u", by="arm"),
    ]


def numbers(value):
    if isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from numbers(item)
    elif isinstance(value, float):
        yield value


@for_any_name(1)
def test_the_command_takes_any_name(tmp_path, capsys, text):
    name = {
        role: name.strip() for role, name in spelt(text).items()
    }  # as files are read
    found = on_the_command_line(name, tmp_path / "odd", capsys)
    expected = on_the_command_line(PLAIN, tmp_path / "plain", capsys)
    for each, plain in zip(found, expected, strict=True):
        assert each and each == pytest.approx(plain)


def test_terms_are_still_terms_unless_a_column_is_so_called():
    def bse(data, auxiliary):
        return mnartest.sensitivity("y ~ x", data, auxiliary=auxiliary).mar.bse

    data = DATA.assign(logged=np.log(DATA.w))
    np.testing.assert_allclose(
        bse(data, "log(w) + u"), bse(data, ["logged", "u"]), 1e-2
    )
    assert bse(data.rename(columns={"z": "w + u"}), "w + u").equals(bse(data, "z"))

"""Record what small synthetic files and calls mean to the mnartest that Python imports.

To record a release, put its checkout first on the path, and keep the record here:

    PYTHONPATH=<checkout> python tests/released/meaning.py > <commit>.jsonl

Each line is a case and its facts: values and types read, terms, rows used, the
complete-case coefficients (which no choice of method affects), and the shapes of
results. A call that the release refused promises nothing, and is left out.
"""

import contextlib
import io
import json
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat

import mnartest
from mnartest._cli import main

MANY = range(1, 13)
# Each is one column of a file, with '|' between its cells.
COLUMNS = [
    *("1|2|3", "1.5|2|", "1,5|2,25|3", "1,234.5|2|3", "1.234,5|2|3", "1 234|2|3"),
    *("1'234|2|3", "1.234|2.5|3", "1,234|987|3", "1e3|2E-2|3", "+1|-2|\u22123"),
    *(".5|5.|1", "inf|1|2", " 1 |2 | 3", "\uff11|\uff12|3", "01|02|10", "007|7|8"),
    *("1E2|100|3", "2.1|2.10|2.05", "1.1|1.2|1.10", "1,1|1,2|1,10", "1.7|1.70|1.65"),
    *(f"{10**17 + 1}|{10**17 + 2}|", f"{10**20 + 1}|{10**20 + 2}|3"),
    *("1|NA|.", "1|.a|#N/A", "1.5|None|?", "1|2|None", "1|-|3", "1|<5|3", "1|2|n.d."),
    *("1|Refused|3", "a|NA|b", "a|None|null", "Na|K|Cl", "NA|ZA|DK", "a|missing|?"),
    *("TRUE|FALSE|true", "TRUE|FALSE|", "yes|no|", "T|F|T", "a |a|A", "a\u200b|a|b"),
    *("e\u0301|\xe9|a", "2024-01-31|2024-02-01|", "1/2|1/4|3/4", "10:30|11:00|"),
    *("0%|0.5%|1%|5%", "0 %|5 %|10 %", "$10|$20|$50", "5 \u20ac|10 \u20ac|0"),
    *("10 mg|20 mg|40 mg", "Placebo|1%|5%", "30%|0.3|40%", "18-24|25-34|35+"),
    *("(1)|(2)|(3)", "1|1-|2|2-", "0.5|(0.3)|1.2", "0.5|0.3-|1.2", "1st|2nd|3rd"),
    *('="10"|="20"|="40"', "'10|'20|'40", "$10k|$20k|$40k", "P1|P2|P3"),
    *(
        "|".join(form.format(i) for i in MANY)
        for form in ("{}%", "${}.50", "{} kg", "{}A", "site {}", "#{}", "({})")
    ),
]
CODED = ["99|98|-1|-2|8|9|1000|2.5|99.98|-99.9", "99|98|-1|-2|8|9|1000|2,5|99,98|-99,9"]
CODES = [99, "99", [99, 98], "99,98", "-1,-2", "8,9", "-99,9", -99.9, "99.98", "1,000"]
CODES += ["9,99", "98:", "-5:-1", "99, 98", {"y": 99}, {"*": -1, "n": 1}, ["8", "9"]]
WORDS = "yes|no|Refused|Don't know|No response|Not done|Unknown|No, never|NA"
LAYOUTS = [
    *("a,y\n1,2\n3,4\n", "a;y\n1;2,5\n3;4\n", "a\ty\n1\t2\n3\t\n", "a|y\n1|2\n3|4\n"),
    *("a y\n1  2\n3 4\n", "sep=;\na;y\n1;2\n3;4\n", "Title\n\na,y\n1,2\n3,4\n"),
    *('"a" "y"\n"1" 5 2\n"2" 3 NA\n', ",a,y\n0,1,2\n1,3,4\n", "# a y\n1 2\n3 4\n"),
    *("a,y\n1,2\n\n3,4\n,\n", "a,y\n1,2\n3,4\nTotal,6\n", "y\n1\n\n3\n"),
    *("a,y\n1,2\n3,4\nSource: us\n", "a,y,y\n1,2,3\n4,5,6\n", " a , y \n1,2\n3,4\n"),
    *('a,y\n"1,5",2\n"2,5",4\n', 'a,y\n"x\ny",2\nz,4\n', "a,y,\n1,2,\n3,4,\n"),
    *("a,y\nHow old?,How tall?\n1,2\n3,4\n", "\ufeffa,y\r\n1,2\r\n3,4\r\n"),
]
LABELS = [
    {1: "low", 2: "mid", 8: "high"},
    {1: "same", 2: "same", 8: "other"},
    {1: "1 year", 2: "2 years", 8: "8 years"},
    {1: "0%", 2: "5%", 8: "10%"},
    {1: "Complete response", 2: "Partial response", 8: "No response"},
    *({8: text} for text in ("8 or more", "Refused", "No response", "Not done")),
]
COVARIATES = [
    *("1", "x", "x + g", "x * g", "g / x", "x %in% g", "(x + w + b)^2", "0 + g + x"),
    *("x + w - w", "C(k)", "factor(k)", "k", "b", "cat", "rank", "C(g, Sum)", "gap"),
    *("relevel(g, ref='b')", "C(g, Treatment('c'))", "log(w)", "log(w, 2)", "scale(x)"),
    *("I(x^2)", "I(x ** 2)", "I(x > 0)", "I(x > 0 & w > 2)", "I(g == 'a')", "I(!b)"),
    *("I(g %in% c('a', 'b'))", "g.isin(['a'])", "g.eq('a')", "np.isin(g, ['a'])"),
    *("I(k == 2)", "I(k %% 2)", "I(b + (x > 0))", "I(rank >= 'mid')", "np.exp(x)"),
    *("ifelse(x > 0, w, 0)", "pmin(x, 0)", "I(x - mean(x))", "poly(x, 2)", "ns(x, 3)"),
    *("bs(x, df=4)", "standardize(x)", "cut(w, c(0, 2, 3, Inf))", "as.numeric(k)"),
    *("`a b`", "Q('a b')", "log(Q('a b'))", "a.b", "class", "dose", "share", "price"),
    *(
        "C(share)",
        "as.numeric(share)",
        "log(price)",
        "I(share == '5%')",
        "I(share > 1)",
    ),
]
FORMULAS = [
    *(f"y ~ {terms} | z" for terms in COVARIATES),
    *(f"y ~ x | {terms}" for terms in ("z + w", "g", "poly(z, 2)", "z + x:z", "x * z")),
    *(f"{y} ~ x | z" for y in ("I(y - w)", "y - w", "exp(y)", "ifelse(b, y, NA)")),
    "paid ~ x | z",
]
OPTIONS = [
    *({"weights": name} for name in ("w", "k", "zeros", "price")),
    *({"groups": name} for name in ("site", ["site", "b"])),
    *({"offset": "w"}, {"strata": "g", "groups": "site"}, {"basis": "I(x^2)"}),
    *({"subset": text} for text in ("w > 2", "b", "g == 'a' | k == 1", "gap > 0")),
    *(
        {"weights": "w", "replicates": given, "replicate_scale": 0.1}
        for given in ("rep*", "rep[0-9]+", "rep[1-9]", ["rep1", "rep2", "rep11"])
    ),
]
FAMILIES = [
    *(("yes", "binomial"), ("I(y > 0)", "binomial"), ("count", "poisson")),
    *(("exp(y)", "gamma"), ("count", "negative-binomial"), ("grade", "ordinal")),
]
DEPARTURES = [
    *({}, {"by": "g"}, {"by": "k"}, {"by": "a b"}, {"by": "b", "instrument": "z"}),
    *({"auxiliary": given} for given in ("w", "log(w) + gap", ["a b", "gap"], "~ gap")),
    *({"instrument": given} for given in ("z + w", ["z", "a b"], "x", "poly(z, 2)")),
]
COMMANDS = [
    ["test", "y ~ x + share | z"],
    ["test", "y ~ x + gap | z", "--groups", "site", "--weights", "w"],
    ["test", "y ~ x + k | z", "--na-values", "k=3"],
    ["test", "y ~ x + gap | z", "--missing", "keep", "--subset", "w > 2"],
    ["test", "y ~ x | z", "--groups", "site,b"],
]


def synthetic(n=240):
    rng = np.random.default_rng(0)
    x, z, noise = rng.normal(size=(3, n))
    seen = rng.random(n) < 0.75

    def pick(*levels):
        return rng.choice(levels, n)

    y = pd.Series(x + z + noise).where(seen)
    data = pd.DataFrame({"y": y, "x": x, "z": z, "w": rng.uniform(1, 4, n)})
    data = data.assign(
        g=pick("a", "b", "c"),
        k=pick(1, 2, 3),
        b=pick(False, True),
        cat=pd.Categorical(pick("u", "v"), ["v", "u", "unused"]),
        rank=pd.Categorical(pick("low", "mid", "top"), ["top", "mid", "low"], True),
        gap=np.where(rng.random(n) < 0.1, np.nan, rng.normal(size=n)),
        zeros=pick(0, 1, 2),
        site=np.arange(n) % 30,
        dose=pick("10 mg", "20 mg", "40 mg"),
        share=pick("0%", "0.5%", "1%", "5%"),
        price=pick("$5", "$10", "$20"),
        paid=y.clip(-2, 2).round().add(2).map("${:.0f}".format, na_action="ignore"),
        yes=y.gt(0).map({True: "Yes", False: "no"}).where(seen),
        count=np.exp(y / 2).round(),
        grade=pd.cut(y, [-np.inf, -1, 1, np.inf], labels=["poor", "fair", "good"]),
        **{"a b": pick(1.0, 2.0, 5.0), "a.b": rng.normal(size=n), "class": pick(0, 1)},
    )
    for j in range(12):
        data[f"rep{j + 1}"] = data.w * np.where(np.arange(n) % 12 == j, 0, 12 / 11)
    return data


def cases(folder):
    """Yield each case's name, and a function that returns its facts."""
    yield from _files(folder)
    data, path = synthetic(), folder / "synthetic.csv"
    data.to_csv(path, index=False)
    saved = mnartest.read_table(path)
    for formula in FORMULAS:
        yield formula, partial(_test, formula, data)
        if any(name in formula for name in ("share", "price", "dose", "paid")):
            yield f"{formula}, from a file", partial(_test, formula, saved)
    for options in OPTIONS:
        yield f"mar_test {options}", partial(_test, "y ~ x | z", saved, **options)
    yield "missing='keep'", partial(_test, "y ~ gap | z", data, missing="keep")
    for y, family in FAMILIES:
        yield f"{family} {y}", partial(_test, f"{y} ~ x | z", data, family=family)
    for options in DEPARTURES:
        yield f"sensitivity {options}", partial(_sensitivity, data, **options)
    for command, *arguments in COMMANDS:
        yield f"{command} {arguments}", partial(_command, command, path, arguments)
    yield from _results(data)


def _files(folder):
    for cells in COLUMNS:
        for sep in ",;":
            yield f"column {cells} between {sep}", partial(_text, cells, sep)
    for cells, sep in zip(CODED, ",;", strict=True):
        for codes in CODES:
            read = partial(_text, cells, sep, na_values=codes)
            yield f"na_values={codes!r} between {sep}", read
    for options in (
        *({"na_labels": True}, {"keep_levels": "NA"}, {"na_values": "No, never"}),
        *({"na_values": "Refused,Unknown"}, {"na_values": "refused"}),
    ):
        yield f"words {options}", partial(_text, WORDS, ",", **options)
    for text in LAYOUTS:
        yield f"layout {text!r}", partial(_layout, text)
    yield from _typed(folder)


def _typed(folder):
    texts = {f"c{j}": cells.split("|") for j, cells in enumerate(COLUMNS)}
    frame = pd.DataFrame({k: np.resize(v, len(MANY)) for k, v in texts.items()})
    frame = frame.astype(object)
    frame.to_parquet(folder / "parquet")
    pyreadstat.write_sav(frame, str(folder / "sav"))
    for form in ("parquet", "sav"):
        read = mnartest.read_table(folder / form)
        for cells, name in zip(COLUMNS, read, strict=True):
            yield f"column {cells} in {form}", partial(_column, read[name])
    codes = pd.DataFrame({"y": [1.0, 2, 8, np.nan]})
    for j, labels in enumerate(LABELS):
        path = str(folder / f"labels{j}")
        pyreadstat.write_sav(codes, path, variable_value_labels={"y": labels})
        for options in ({}, {"labels": False}, {"na_labels": True}, {"na_values": 8}):
            yield f"labels {labels} {options}", partial(_read, path, **options)


def _text(cells, sep, **options):
    frame = pd.DataFrame({"y": cells.split("|")}).rename_axis("n")
    return _read(io.StringIO(frame.to_csv(sep=sep)), **options)


def _read(file, **options):
    return _column(mnartest.read_table(file, **options)["y"])


def _column(column):
    kind = "factor" if column.dtype == "category" else column.dtype.kind
    values = column.astype(object).where(column.notna(), None)
    return {"type": kind, "values": values.tolist()}


def _layout(text):
    frame = mnartest.read_table(io.StringIO(text))
    return {name: _column(frame[name]) for name in frame}


def _coefficients(params):
    return {"terms": list(params.index), "complete cases": params.round(4).tolist()}


def _test(formula, data, **options):
    res = mnartest.mar_test(formula, data, estimator="complete-case", **options)
    facts = {
        "rows": [res.nobs, res.nobs_observed, res.nobs_dropped],
        "roles": [res.model.covariate_names, res.model.instrument_names],
    }
    if "replicates" in options:
        facts["standard errors"] = res.mar.bse.round(4).tolist()
    return facts | _coefficients(res.mar.params)


def _sensitivity(data, **options):
    sens = mnartest.sensitivity("y ~ g + x", data, **options)
    return {
        "rows": [sens.nobs, sens.nobs_observed, sens.nobs_dropped],
        "levels": sens.levels,
        "has an instrument": sens.adjusted is not None,
        **_coefficients(sens.complete_case.params),
    }


def _command(command, path, arguments):
    with (
        contextlib.redirect_stdout(io.StringIO()) as printed,
        contextlib.redirect_stderr(io.StringIO()),
    ):
        main([command, str(path), *arguments, "--format", "json"])
    stored = json.loads(printed.getvalue())
    return {"rows": stored["nobs"], "terms": stored["terms"]}


def _results(data):
    """Yield a case for each way to get a result. Each is written as it is called."""
    long = data.assign(id=np.arange(len(data)) // 3, week=np.arange(len(data)) % 3)
    long["arm"], long["base"] = long.id % 2, long.groupby("id").z.transform("mean")
    known = {"mnartest": mnartest, "data": data.assign(one=1), "long": long}
    made = {
        "res": "mnartest.mar_test('y ~ x | z', data)",
        "check": "res.validate(data.y.fillna(data.x))",
        "arrays": "mnartest.MARTest(data.y, data[['one', 'x']], data.z).fit()",
        "visits": "mnartest.mar_test('y ~ 1 | base', long, subject='id', time='week')",
        "sens": "mnartest.sensitivity('y ~ b + x', data, by='b', instrument='z')",
        "plain": "mnartest.sensitivity('y ~ b + x', data)",
        "last": "mnartest.sensitivity('y ~ arm', long, subject='id', time='week')",
        "seen": "mnartest.describe_missing(data, ['y', 'gap', 'x'], by='b')",
        "pooled": "mnartest.pool([plain.mar, plain.at(shift=1)])",
    }
    for name, call in made.items():
        with contextlib.suppress(AttributeError, TypeError):  # not in that release
            known[name] = eval(call, known)
    for call in [
        *(f"{name}.summary()" for name in made),
        *("res.mar.summary()", "res.comparison()", "res.mean()", "res.mar.params"),
        *("res.mnar.conf_int()", "res.mar.cov_params()", "res.mar.predict(data)"),
        *("res.mar.predict()", "res.mar.influence", "res.W", "res.adjusted.params"),
        *("arrays.mar.params", "visits.by_visit()", "visits.retention()"),
        *(
            "res.sensitivity().mar.params",
            "res.sensitivity('y ~ g', by='g').mar.params",
        ),
        *("sens.curve('x')", "plain.curve('x')"),
        *("sens.selection_effects()", "sens.selection_range()", "sens.weights()"),
        *("sens.tipping_point('x')", "plain.bounds('x', -9, 9)", "plain.impute(2)"),
        *("last.weights()", "last.impute(2)", "last.mar.params", "pooled.conf_int()"),
        *("seen.counts", "seen.patterns", "seen.compare('y')"),
        "mnartest.rank_instruments('y ~ x', data, ['z', 'log(w)', 'a b']).sort_index()",
    ]:
        yield call, lambda call=call: _shape(eval(call, known))


def _shape(value):
    if hasattr(value, "tables"):
        return {f"table {j}": [len(t), len(t[0])] for j, t in enumerate(value.tables)}
    if isinstance(value, list):
        return {"length": len(value), **_shape(value[0])}
    if isinstance(value, tuple):
        return {"fields": list(getattr(value, "_fields", range(len(value))))}
    facts = {"type": type(value).__name__, "shape": list(np.shape(value))}
    if isinstance(value, pd.Series | pd.DataFrame):
        facts["first rows"] = list(map(str, value.index[:4]))
    if isinstance(value, pd.DataFrame):
        facts["columns"] = list(map(str, value.columns))
    return facts


def meanings():
    """Return the facts of each case, or the error that it raised."""
    found = {}
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for name, facts in cases(Path(folder)):
            assert name not in found, name
            try:
                found[name] = json.loads(json.dumps(facts()))
            except Exception as error:
                found[name] = error
    return found


if __name__ == "__main__":
    for case in meanings().items():
        if isinstance(case[1], dict):
            print(json.dumps(case))

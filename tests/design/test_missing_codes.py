import numpy as np
import pytest

from mnartest._design.columns import Column, read_column
from mnartest._design.missing_codes import missing_code_notes


def notes(values):
    return missing_code_notes(Column("v", np.asarray(values, dtype=float)), "outcome")


@pytest.mark.parametrize(
    ("low", "high", "codes"),
    [
        (-2, 45, [-200]),
        (650, 2040, [-200]),
        (0, 500_000, [-99]),
        (18, 80, [-1]),
        (40, 150, [9999]),
        (1, 5, [9]),
        (1, 2, [7, 9]),
        (0, 30, [77, 99]),
        (-30, 30, [-999, 999]),
        (40, 150, [999.9]),
    ],
)
def test_codes_are_named(low, high, codes):
    rest = np.random.default_rng(0).integers(low, high + 1, 300)
    (note,) = notes(np.r_[rest, np.repeat(codes, 15)].astype(np.float32))
    for code in codes:
        assert f"15 values of {code}" in note.text
    assert "na_values=" in note.text


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng, n: rng.binomial(1, 0.4, n) * rng.normal(5000, 100, n),
        lambda rng, n: rng.binomial(1, 0.3, n) * rng.poisson(6, n),
        lambda rng, n: rng.poisson(2, n),
        lambda rng, n: rng.negative_binomial(0.3, 0.1, n),
        lambda rng, n: np.minimum(rng.poisson(4, n), 9),
        lambda rng, n: np.minimum(rng.normal(75, 15, n).round(), 99),
        lambda rng, n: np.minimum(rng.lognormal(7, 2, n), 9999),
        lambda rng, n: np.maximum(rng.normal(0, 60, n), -100),
        lambda rng, n: rng.integers(-1, 2, n),
        lambda rng, n: rng.normal(3, 3, n).round(),
        lambda rng, n: rng.choice([1, 3, 9], n),
        lambda rng, n: rng.choice([-1, 1], n),
    ],
)
def test_no_alarm_on_zero_inflated_count_or_top_coded_data(draw):
    rng = np.random.default_rng(1)
    assert not any(notes(draw(rng, n)) for n in (50, 300, 2000) for _ in range(20))


def test_a_level_that_spells_missing_is_noted_but_none_is_a_real_level():
    def level_notes(level):
        column = read_column(np.array(["mild", "severe", level]), "pain")
        return missing_code_notes(column, "covariate")

    assert "a level 'N/A'" in level_notes("N/A")[0].text
    assert not level_notes("None")


@pytest.mark.parametrize(
    "code",
    [-(2**31), 2**31 - 1, 2**32 - 1, 65535, 255, -128, -(2**63), 3.4028235e38,
     -1.7976931348623157e308, 8.98846567431158e307],
)  # fmt: skip
def test_a_pile_at_the_limit_of_a_type_is_named(code):
    rest = np.random.default_rng(0).normal(30, 5, 300)
    assert f"15 values of {code:.10g}," in notes(np.r_[rest, [code] * 15])[0].text
    assert bool(notes(np.r_[rest, code])) == (abs(code) > 2**30)


def test_large_numbers_are_not_codes():
    assert not notes(np.random.default_rng(0).lognormal(40, 1, 300))


def test_a_level_that_gives_no_answer_is_noted():
    column = read_column(np.array(["yes", "no", "Don't know"]), "vote")
    assert "Don't know" in missing_code_notes(column, "covariate")[0].text

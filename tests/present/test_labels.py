import pytest

from mnartest._present.labels import readable, readable_all

LABELS = {"arm": "Arm", "age": "Age (y)", "a b": "Gap", "df": "Dose", "g:x": "Odd"}
X = " \N{MULTIPLICATION SIGN} "


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("age", "Age (y)"),
        ("arm[T.drug]", "Arm [drug]"),
        ("arm[T.age]", "Arm [age]"),
        ("factor(arm)[T.1]:age", f"Arm [1]{X}Age (y)"),
        ("C(arm, Treatment('b'))[T.a:c]", "Arm [a:c]"),
        ("C(age > 5)[T.True]", "C(Age (y) > 5) [True]"),
        ("log(`a b`):sex[T.f]", f"log(Gap){X}sex [f]"),
        ("bs(age,df=4)[0]", "bs(Age (y),df=4) [0]"),
        ("g:x[T.w]]", "Odd [w]]"),
        ("stage[T.arm]:age.1", "stage[T.arm]:age.1"),
        ("log(`old age`)", "log(`old age`)"),
    ],
)
def test_labels_reach_inside_terms_and_nowhere_else(name, text):
    assert readable(name, LABELS) == text


def test_a_label_for_the_whole_term_comes_first():
    assert readable("arm[T.1]", {"arm": "Arm", "arm[T.1]": "Drug"}) == "Drug"


def test_names_stay_distinct():
    labels = {"a": "Score", "b": "Score", "c": "d"}
    assert readable_all("abcd", labels) == ["Score (a)", "Score (b)", "d (c)", "d"]

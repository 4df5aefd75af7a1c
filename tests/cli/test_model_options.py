import pytest

import mnartest
from mnartest._cli import main
from tests.design.test_sampling import jackknife
from tests.design.test_visits import long_trial

pytestmark = pytest.mark.filterwarnings("ignore::mnartest.MNARTestWarning")

SURVEY = "zinc ~ highbp | diabetes"
REPLICATED = {"weights": "finalwgt", "replicates": "finalwgt*", "replicate_scale": 0.5}
CASES = [
    ("--groups stratid,psuid", {"groups": ["stratid", "psuid"]}),
    ("--groups stratid --groups psuid", {"groups": ["stratid", "psuid"]}),
    (
        "--strata stratid --groups psuid --subset race!=2 --missing keep",
        {
            "strata": "stratid",
            "groups": "psuid",
            "subset": "race!=2",
            "missing": "keep",
        },
    ),
    ("--weights finalwgt --replicates finalwgt* --replicate-scale 0.5", REPLICATED),
    ("--subject id --time week", {"subject": "id", "time": "week"}),
    ("--label zinc=Zinc=Zn", {"labels": {"zinc": "Zinc=Zn"}}),
]


@pytest.mark.parametrize(("flags", "options"), CASES, ids=[c[0] for c in CASES])
def test_the_flags_give_what_the_keywords_do(flags, options, tmp_path, capsys):
    if "subject" in options:
        formula, data = "y ~ arm + lag(y) | base", long_trial().dropna()
    else:
        formula, data = SURVEY, jackknife(mnartest.datasets.load("nhanes2")[::12])
    data.to_csv(tmp_path / "data.csv", index=False)
    assert main(["test", str(tmp_path / "data.csv"), formula, *flags.split()]) == 0
    expected = mnartest.mar_test(formula, data, **options).summary()
    assert capsys.readouterr().out.split() == str(expected).split()


def test_the_files_labels_are_used_and_can_be_overridden(tmp_path, capsys):
    data = mnartest.datasets.load("synthetic_weight_trial")[
        ["weight", "base_wt", "bmi"]
    ]
    labels = {"weight": "Final weight", "bmi": "Body mass"}
    data.to_stata(tmp_path / "trial.dta", variable_labels=labels)
    command = ["test", str(tmp_path / "trial.dta"), "weight ~ base_wt | bmi"]
    assert main([*command, "--full", "--labels", "--label", "bmi=Quetelet"]) == 0
    shown = capsys.readouterr().out
    assert "Final weight" in shown
    assert "Quetelet" in shown
    assert "Body mass" not in shown

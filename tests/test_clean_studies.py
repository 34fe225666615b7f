"""A sound analysis of a clean study has few warnings, so that those which it has are read."""

import json
import warnings

from helpers import SHARED, command, needs_shared

import jcaroc

HEPATITIS = ["1=Hepatitis", "2=Fibrosis", "3=Cirrhosis"]
STUDIES = {
    "alzheimer_csf.csv": ("tau ~ age + male", {"status": "Class", "case": "Impaired"}),
    "caret_psa.csv": ("log(marker1) ~ age", {"status": "status", "cluster": "id"}),
    "coimbra_breast.xlsx": ("Glucose ~ Age + BMI", {"status": "Classification", "case": 2}),
    "debernardi_urine.csv": ("LYVE1 ~ age + sex + creatinine", {"status": "diagnosis", "case": 3}),
    "dmd_carriers.csv": ("CK ~ AGE", {"status": "carrier"}),
    "hcv.csv": (
        "AST ~ Age + Sex",
        {"status": "Category", "case": HEPATITIS, "control": "0=Blood Donor"},
    ),
    "nhanes_2017_2018.csv": ("hba1c ~ age + sex + race + bmi", {"status": "diabetes"}),
    "nnhs_audiology.csv": ("y1 ~ currage + gender", {"status": "d", "cluster": "id"}),
    "wieand_pancreas.csv": ("log(ca199) ~ 1", {"status": "status"}),
}
FEW = {"n_resamples": 100}


def flags_of(options):
    for name, value in options.items():
        yield f"--{name}"
        yield from value if isinstance(value, list) else [value]


@needs_shared
def test_the_command_averages_at_most_one_warning_a_study():
    found = []
    for name, (formula, options) in STUDIES.items():
        flags = ["--formula", formula, *flags_of(options), "--resamples", 100, "--json"]
        code, out, errors = command("analyze", SHARED / "data" / name, *flags)
        assert code == 0, errors
        found += [(name, code) for code in json.loads(out)["warning_codes"]]
    assert len(found) <= len(STUDIES), found


@needs_shared
def test_the_library_averages_at_most_one_warning_a_study():
    with warnings.catch_warnings(record=True, action="always") as raised:
        for name, (formula, options) in STUDIES.items():
            roc = jcaroc.fit(formula, jcaroc.read_table(SHARED / "data" / name), **options)
            roc.summary(**FEW)
            roc.auc(**FEW)
            roc.band(**FEW)
            roc.rule(0.9)
    assert len(raised) <= len(STUDIES), [str(each.message) for each in raised]

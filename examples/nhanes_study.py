"""A whole biomarker study on the shipped NHANES data: HbA1c against diagnosed diabetes.

    python examples/nhanes_study.py [--resamples 2000] [--out out/nhanes]

It shows the software. The data's caveats are in `help(jcaroc.datasets.nhanes_diabetes)`.
"""

import argparse
from pathlib import Path

import pandas as pd

import jcaroc

FORMULA = "hba1c ~ age + sex"


def show(heading: str, result) -> None:
    text = result.round(3).to_string(index=False) if isinstance(result, pd.DataFrame) else result
    print(f"\n== {heading}\n{text}")


def main(out: Path, n_resamples: int) -> None:
    resampling = {"n_resamples": n_resamples}
    everyone = jcaroc.datasets.nhanes_diabetes()
    # Every third person is set aside, to play the next cohort.
    study, later = everyone[everyone.index % 3 > 0], everyone[everyone.index % 3 == 0]
    roc = jcaroc.fit(FORMULA, study, status="diabetes")
    show("The answer", roc.summary(**resampling))
    show("Area under the curve", roc.auc(**resampling))
    show("Area over sensitivities of 80% and more", roc.auc((0.8, 1), **resampling))
    show("Youden's best point", roc.youden())

    show("Is the adjustment needed? Sensitivity in subgroups", roc.balance(0.9))
    show(
        "Does the effect of age differ across levels?",
        roc.coefficient_band([0.5, 0.9], **resampling),
    )
    show("Controls outside the cases' range", roc.extrapolation())
    show(
        "Share of people for whom neighbouring planes cross", round(roc.crossing().share.mean(), 4)
    )

    pair = jcaroc.compare(["hba1c ~ 1", FORMULA, "bmi ~ age + sex"], study, status="diabetes")
    show("Adjusted HbA1c, and BMI, against unadjusted HbA1c", pair.at(0.9, **resampling))
    show("Their areas", pair.auc(**resampling))
    show("Their whole curves", pair.band(**resampling).tests)

    profiles = pd.DataFrame({"age": [40, 70], "sex": "Female"})
    show("Specificity for women of 40 and of 70", roc.subgroups(profiles, 0.9, **resampling))
    show("The whole curve for women of 70", roc.subgroup_bands(profiles, **resampling)[1])

    # The extract has no survey weights or repeated visits, so both are made here: weights that give
    # each race the same total, and every row twice under one id, which must change nothing.
    weighted = study.assign(weight=1 / study.groupby("race").race.transform("size"))
    design = jcaroc.fit(FORMULA, weighted, status="diabetes", strata="race", weights="weight")
    show("Weighted, and resampled within race", design.at(0.9, **resampling))
    twice = jcaroc.fit(
        FORMULA, pd.concat([study, study]).reset_index(names="id"), status="diabetes", cluster="id"
    )
    show("Every row twice, in clusters", twice.at(0.9, **resampling))

    roc.rule(0.9).save(out / "rule.json")
    rule = jcaroc.Rule.load(out / "rule.json")
    show("The locked rule", rule)
    show("Its calls in the next cohort", later.join(rule.classify(later)).head())
    show("How it does there", rule.evaluate(later, status="diabetes"))
    roc.report(out / "report.html", **resampling)
    print(f"\nWrote rule.json and report.html to {out}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="A whole study on the NHANES data.")
    parser.add_argument("--resamples", type=int, default=2000)
    parser.add_argument("--out", type=Path, default=Path("out/nhanes"))
    options = parser.parse_args()
    main(options.out, options.resamples)

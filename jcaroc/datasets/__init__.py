"""Real data to try jcaroc on. NOTICE.md, beside this file, has the credit and the licence."""

from importlib import resources

import numpy as np
import pandas as pd

from jcaroc.datasets.cohort import draw_cohort

__all__ = ["nhanes_diabetes", "simulated_cohort"]


def nhanes_diabetes() -> pd.DataFrame:
    """HbA1c and diagnosed diabetes in adults of NHANES 2017-2018.

    Collected by the US National Center for Health Statistics, and merged by Russ Poldrack for the
    `nhanes` package (MIT licence). These are the people aged 18 or more with every column known,
    less those told that they were borderline.

    The diagnosis is self-reported: the controls include people with undiagnosed diabetes, and
    treatment has lowered the HbA1c of many cases. There are no survey weights, so results do not
    describe the US population. HbA1c has one decimal, so it is heavily tied.

    Returns:
        `hba1c` (%), `diabetes` (1 if told so by a doctor), `age` (years, with 80 for 80 and over),
        `sex`, `race` and `bmi` (kg/m²).

    Example:
        >>> list(nhanes_diabetes().columns)
        ['hba1c', 'diabetes', 'age', 'sex', 'race', 'bmi']
    """
    with (resources.files(__name__) / "nhanes_diabetes.csv").open("rb") as file:
        return pd.read_csv(file)


def simulated_cohort() -> pd.DataFrame:
    """A made-up cohort of 2,000 people with follow-up. Older people, and those with high values, are lost sooner.

    Returns:
        `marker`, `age`, the `years` of follow-up, and its `end`: `event`, `death` or `censored`.

    Example:
        >>> list(simulated_cohort())
        ['marker', 'age', 'years', 'end']
    """
    drawn = draw_cohort(np.random.default_rng(0), 300, 1700, gap=1.5, loss=0.06, slopes=(0.3, 0.4))
    return drawn.round({"marker": 3, "age": 0, "years": 2})

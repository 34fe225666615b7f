"""One population with closed-form truths, and the ways in which a study may sample it.

A quarter of the people are ill. Given age, which is standard normal, every marker is normal with variance one.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr, ndtri

PREVALENCE, SLOPE, HORIZON = 0.25, 0.7, 5
GAP, STRONG_GAP = 1.5, 3.5  # between cases and controls, for `m` and `twin`, and for `strong`
N_USELESS = 12
FOLLOW_UP = {
    "status": "end",
    "case": "event",
    "competing": "death",
    "time": "years",
    "horizon": HORIZON,
}


class Sample(NamedTuple):
    data: pd.DataFrame
    options: dict  # for `fit`
    followed: dict  # the same, with follow-up


def people(rng, unit, correlation=0.0, status_correlation=0.0, age_correlation=0.0, overlap=0.5):
    """A row for each entry of `unit`. The correlations are those within a unit.

    A unit's effects on its cases' and its controls' markers are correlated by `overlap`.
    """
    n, n_units = len(unit), unit.max() + 1

    def normal(share):
        shared = rng.normal(size=n_units)[unit]
        return np.sqrt(share) * shared + np.sqrt(1 - share) * rng.normal(size=n)

    ill = 1 * (normal(status_correlation) < ndtri(PREVALENCE))

    def noise():
        by_status = rng.normal(size=(n_units, 2))[unit, ill]
        effect = np.sqrt(overlap) * normal(1) + np.sqrt(1 - overlap) * by_status
        return np.sqrt(correlation) * effect + np.sqrt(1 - correlation) * rng.normal(size=n)

    age, first = normal(age_correlation), noise()
    columns = {"unit": unit, "side": unit % 2, "ill": ill, "age": age}
    columns["m"] = GAP * ill + SLOPE * age + first
    columns["twin"] = GAP * ill + SLOPE * age + 0.6 * first + 0.8 * noise()
    columns["strong"] = STRONG_GAP * ill + SLOPE * age + first
    columns |= {
        f"useless{at}": SLOPE * age + 0.6 * first + 0.8 * noise() for at in range(N_USELESS)
    }
    return pd.DataFrame(columns)


def followed(rng, data, hazard_of_loss, owner=None):
    """The ill have their event by the horizon, and others may die first. Rows of one `owner` share their times."""
    owner = np.arange(len(data)) if owner is None else owner
    onset, death, loss = rng.random((3, owner.max() + 1))[:, owner]
    times = np.array(
        [
            np.where(data.ill, HORIZON * onset, np.inf),
            np.where(data.ill, np.inf, -25 * np.exp(-0.5 * data.age) * np.log(death)),
            np.minimum(-np.log(loss) / hazard_of_loss, 2 * HORIZON),
        ]
    )
    end = pd.Categorical.from_codes(times.argmin(axis=0), ["event", "death", "censored"])
    return data.assign(years=times.min(axis=0), end=end)


def _sample(rng, data, owner=None, **design):
    return Sample(followed(rng, data, 0.05, owner), {"status": "ill"} | design, FOLLOW_UP | design)


def independent(rng, n=1000):
    return _sample(rng, people(rng, np.arange(n)))


def centres(rng, n=1000, count=24, correlation=0.2, **more):
    """Centres of unequal size, which also differ in their prevalence."""
    sizes = rng.lognormal(0, 0.5, count)
    unit = rng.choice(count, n, p=sizes / sizes.sum())
    more = {"status_correlation": 0.05} | more
    return _sample(rng, people(rng, unit, correlation, **more), cluster="unit")


def visits(rng, n=300, each=(1, 8), correlation=0.7):
    """Each of n people has some number of visits within the range `each`, at one age and status."""
    unit = np.repeat(np.arange(n), rng.integers(each[0], each[1] + 1, n))
    return _sample(rng, people(rng, unit, correlation, 1, 1), unit, cluster="unit")


def visits_in_centres(rng):
    """The centre is the cluster, so nothing says which visits are one person's."""
    data = visits(rng, 150, (8, 8)).data
    return _sample(rng, data.assign(unit=data.unit % 24), data.unit.to_numpy(), cluster="unit")


def survey(rng, n=1500):
    """Twelve strata of two to four units. The weights differ between strata and within them."""
    stratum_of = np.repeat(np.arange(12), [2, 3, 4] * 4)
    data = people(rng, rng.integers(len(stratum_of), size=n), 0.05, 0.05)
    data["stratum"] = stratum_of[data.unit]
    data["weight"] = (1 + data.stratum // 4) * rng.lognormal(0, 0.3, n)
    return _sample(rng, data, cluster="unit", strata="stratum", weights="weight")


def verification(rng, n=2400, chance=0.2):
    """The status is verified in everybody with a high marker, and in a share of the rest."""
    data = people(rng, np.arange(n))
    data["weight"] = np.where(data.m > 0.9, 1, 1 / chance)
    data = data[rng.random(n) < 1 / data.weight].reset_index(drop=True)
    return _sample(rng, data, weights="weight")


def rare_disease(rng, n=260):
    """Each control stands for twenty, so the weighted prevalence is under 2% and not the population's."""
    data = people(rng, np.arange(n))
    return _sample(rng, data.assign(weight=np.where(data.ill, 1, 20)), weights="weight")


def cohort(rng, n=1200, by_marker=-0.45):
    """About half are lost. Each unit of the marker multiplies that hazard by exp(`by_marker`)."""
    data = people(rng, np.arange(n))
    hazard = 0.18 * np.exp(by_marker * (data.m - GAP * PREVALENCE) + 0.3 * data.age)
    options = FOLLOW_UP | {"dropout": "age + m"}
    return Sample(followed(rng, data, hazard), options, options)


def _measured_in(data, is_measured):
    markers = data.filter(regex="^(m|twin|strong|useless.*)$").columns
    return data.assign(**data[markers].where(pd.Series(is_measured, data.index), axis=0))


def case_cohort(rng, n=2000, chance=0.2):
    """The markers are measured in everybody with the event, and in a random subcohort."""
    data = followed(rng, people(rng, np.arange(n)), 0.05)
    options = FOLLOW_UP | {"observed": "end"}
    is_measured = (data.end == "event") | (rng.random(n) < chance)
    return Sample(_measured_in(data, is_measured), options, options)


def nested_case_control(rng, n=1500):
    """Each event is measured, with one person drawn from those still at risk."""
    data = followed(rng, people(rng, np.arange(n)), 0.05).sort_values("years", ignore_index=True)
    is_measured = (data.end == "event").to_numpy(copy=True)
    is_measured[rng.integers(np.flatnonzero(is_measured) + 1, n)] = True
    options = FOLLOW_UP | {"observed": "end + years"}
    return Sample(_measured_in(data, is_measured), options, options)


def second_stage(rng, n=2000, draw=independent):
    """The markers are measured more often after a high value of a cheaper one."""
    data, options, with_follow_up = draw(rng, n)
    data["cheap"] = (data.m + rng.normal(size=n)) / 1.6
    is_measured = rng.random(n) < expit(data.cheap - 0.5)
    more = {"observed": "cheap"}
    return Sample(_measured_in(data, is_measured), options | more, with_follow_up | more)


def partly_verified(rng, n=2000):
    """The status is verified more often after a high marker."""
    data, options, with_follow_up = independent(rng, n)
    is_verified = rng.random(n) < expit(0.9 * data.m - 0.5)
    data = data.assign(ill=data.ill.where(is_verified), end=data.end.where(is_verified))
    return Sample(data, options | {"observed": "m"}, with_follow_up | {"observed": "m"})


def closing_centres(rng, n=1500):
    """One centre loses people steadily, and the other follows all for 4 to 5.6 years. It has the higher markers."""
    data = people(rng, np.arange(n))
    data["centre"] = 1 * (rng.random(n) < expit(data.m - 0.4))
    until = np.where(data.centre, rng.uniform(4, 5.6, n), rng.uniform(0, 14, n))
    data = followed(rng, data, 1e-9)
    data = data.assign(
        years=np.minimum(data.years, until), end=data.end.where(data.years <= until, "censored")
    )
    options = FOLLOW_UP | {"dropout": "strata(centre)"}
    return Sample(data, options, options)


def shared_centres(rng):
    """Both groups of `side` are in every centre."""
    sample = centres(rng)
    return sample._replace(data=sample.data.assign(side=rng.integers(2, size=len(sample.data))))


def accuracy_at(levels, gap=GAP):
    """The true specificity at each sensitivity, and the reverse."""
    return ndtr(gap - ndtri(np.asarray(levels)))


def accuracy_of(intercept, slope=0.0, gap=GAP):
    """The true sensitivity and specificity of a threshold."""
    spread = np.hypot(1, SLOPE - slope)
    return ndtr((gap - intercept) / spread), ndtr(intercept / spread)


def _score(weights):
    """A weighted sum of `m`, any `twin`, and markers that only follow `m`: its mean in cases, and its spread."""
    others = weights.drop("m")
    of_first = weights["m"] + 0.6 * others.sum()
    mean = GAP * (of_first + 0.4 * weights.get("twin", 0))
    return mean, np.hypot(of_first, 0.8 * np.linalg.norm(others))


def gap_of(weights):
    mean, spread = _score(weights)
    return mean / spread


def sensitivity_of(weights, intercept, slope):
    """The true sensitivity of a threshold for that sum. `twin` and the others have `m`'s slope on age."""
    mean, spread = _score(weights)
    return ndtr((mean - intercept) / np.hypot(spread, SLOPE * weights.sum() - slope))


def predictive_values(sensitivity, specificity):
    found, missed = PREVALENCE * sensitivity, PREVALENCE * (1 - sensitivity)
    cleared, alarmed = (1 - PREVALENCE) * specificity, (1 - PREVALENCE) * (1 - specificity)
    return {
        "ppv": found / (found + alarmed),
        "npv": cleared / (cleared + missed),
        "lr_positive": sensitivity / (1 - specificity),
        "lr_negative": (1 - sensitivity) / specificity,
    }

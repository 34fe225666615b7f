"""Measure the limits where loss or missingness is informative, and how often a sound model is changed.

python validation/informative_study.py [--datasets 400] [--designs NAME ...]

Controls' markers are normal about a line in age, and cases' are `GAP` higher, so every truth has a closed form.
"""

import argparse
import warnings
import zlib
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from markdown_table import markdown
from scipy.special import expit, ndtr, ndtri

import jcaroc

GAP, LEVEL, INCIDENCE, HORIZON = 1.3, 0.8, 0.3, 4
SLOPE, CUTOFF = 0.5, 0.6  # on the logarithm of the marker; the slope is for ten years
FOLLOWED = {"status": "event", "time": "years", "horizon": HORIZON}
KNOWN = {"status": "ill"}

Generator = np.random.Generator
Chance = Callable[[pd.DataFrame], Any]


def people(rng: Generator, n: int, visits: int = 1) -> pd.DataFrame:
    """`z` is the logarithm of the marker, and `older` is age in decades from 60. The study sees neither."""
    person = np.repeat(np.arange(n), visits)
    ill, older = 1.0 * (rng.random(n) < INCIDENCE)[person], rng.normal(size=n)[person]
    noise = (rng.normal(size=n)[person] + rng.normal(size=len(person))) / np.sqrt(2)
    z = GAP * ill + SLOPE * older + noise
    columns = {"person": person, "ill": ill, "age": 60 + 10 * older, "marker": np.exp(z)}
    male = rng.integers(0, 2, n)[person]
    return pd.DataFrame(columns | {"male": male, "z": z, "older": older})


def followed(
    rng: Generator, data: pd.DataFrame, hazard: Chance, until: float = np.inf
) -> pd.DataFrame:
    """After `until`, the hazard of loss is the same for everybody."""
    onset = np.where(data.ill, rng.uniform(0, HORIZON, len(data)), np.inf)
    loss = rng.exponential(1 / hazard(data), len(data))
    loss = np.where(loss > until, until + rng.exponential(10, len(data)), loss).clip(
        max=HORIZON + 2
    )
    return data.assign(years=np.minimum(onset, loss), event=1 * (onset <= loss)).drop(columns="ill")


def partly(rng: Generator, data: pd.DataFrame, column: str, chance: Chance) -> pd.DataFrame:
    return data.assign(**{column: data[column].where(rng.random(len(data)) < chance(data))})


def cohort(n: int, hazard: Chance, until: float = np.inf) -> Callable[[Generator], pd.DataFrame]:
    return lambda rng: followed(rng, people(rng, n), hazard, until)


def verified(n: int, chance: Chance, visits: int = 1) -> Callable[[Generator], pd.DataFrame]:
    return lambda rng: partly(rng, people(rng, n, visits), "ill", chance)


def sampled_cohort(chance: Chance) -> Callable[[Generator], pd.DataFrame]:
    return lambda rng: partly(rng, cohort(1500, lambda d: 0.12)(rng), "marker", chance)


class Design(NamedTuple):
    draw: Callable[[Generator], pd.DataFrame]
    options: dict[str, Any]
    is_sound: bool = False  # whether the model as specified is true


IN_PEOPLE = KNOWN | {"cluster": "person"}
DESIGNS = {
    "loss rises with the marker": Design(
        cohort(1200, lambda d: 0.09 * np.exp(0.5 * d.z)), FOLLOWED
    ),
    "loss is high at both ends": Design(
        cohort(1200, lambda d: 0.06 * np.exp(0.3 * (d.z - 0.4).clip(-2.3, 2.3) ** 2)), FOLLOWED
    ),
    "loss follows the marker in the first year": Design(
        cohort(1200, lambda d: 0.25 * np.exp(-0.6 * d.z), until=1), FOLLOWED
    ),
    "loss follows the marker weakly": Design(
        cohort(600, lambda d: 0.13 * np.exp(-0.18 * d.z)), FOLLOWED
    ),
    "all above a cut-off are verified": Design(
        verified(1200, lambda d: np.where(d.marker > 2.5, 1, 0.3)), KNOWN
    ),
    "verification follows the marker in men": Design(
        verified(1200, lambda d: expit(1.1 * d.male * (d.z - 0.4) - 0.3 * d.older + 0.2)), KNOWN
    ),
    "verification follows the marker, with visits": Design(
        verified(400, lambda d: expit(0.7 * d.z), visits=3), IN_PEOPLE
    ),
    "verification follows the marker weakly": Design(
        verified(600, lambda d: expit(0.25 * d.z)), KNOWN
    ),
    "case-cohort": Design(sampled_cohort(lambda d: np.where(d.event, 1, 0.25)), FOLLOWED),
    "loss at random": Design(cohort(800, lambda d: 0.15), FOLLOWED, True),
    "verification at random": Design(verified(800, lambda d: 0.6), KNOWN, True),
    "verification at random, with visits": Design(verified(300, lambda d: 0.6, 3), IN_PEOPLE, True),
    "loss and measurement at random": Design(sampled_cohort(lambda d: 0.6), FOLLOWED, True),
}


def one(name: str, number: int, seed: int) -> dict[str, float]:
    draw, options, is_sound = DESIGNS[name]
    data = draw(np.random.default_rng([seed, zlib.crc32(name.encode()), number]))
    data = data.drop(columns=["z", "older"])
    rule = jcaroc.Rule.from_cutoff("marker", np.exp(CUTOFF))
    truths = {"at": ndtr(GAP - ndtri(LEVEL)), "cut-off": ndtr(CUTOFF / np.hypot(1, SLOPE))}
    found: dict[str, float] = {"refused": 0}
    for label, adapt in ("default", True), ("as specified", False):
        try:
            roc = jcaroc.fit("log(marker) ~ age + male", data, **options, adapt=adapt)
            cutoff = None if is_sound else rule.evaluate(data, **options, adapt=adapt)
        except jcaroc.InputError:
            return {"refused": 1}
        at = roc.at(LEVEL, n_resamples=200, seed=number)
        rows = {"at": at.iloc[0].rename({"specificity": "estimate"})}
        if adapt:
            found["changed"] = any(each.model != "formula" for each in roc.additions)
        if cutoff is not None:
            rows["cut-off"] = cutoff.loc["specificity"]
        for question, row in rows.items():
            found[f"{label} {question} covers"] = row.lower <= truths[question] <= row.upper
            found[f"{label} {question} bias"] = row.estimate - truths[question]
            found[f"{label} {question} width"] = row.upper - row.lower
    return found


def summary(means: pd.Series) -> dict[str, str]:
    cells = {"Changed": f"{means['changed']:.1f}", "Refused": f"{means['refused']:.1f}"}
    for question in "at", "cut-off":
        for label in "default", "as specified":
            figures = [
                means.get(f"{label} {question} {each}") for each in ("covers", "bias", "width")
            ]
            text = "" if figures[0] is None else ", ".join(f"{each:.1f}" for each in figures)
            cells[f"{question}, {label}"] = text
    return cells


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--datasets", type=int, default=400)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--designs", nargs="+", default=list(DESIGNS), choices=DESIGNS)
    asked = parser.parse_args()
    warnings.simplefilter("ignore", jcaroc.AnalysisWarning)
    table = []
    for name in asked.designs:
        studies = pd.DataFrame(one(name, each, asked.seed) for each in range(asked.datasets))
        table.append({"Design": name} | summary(100 * studies.astype(float).mean()))
    print(markdown(pd.DataFrame(table)))

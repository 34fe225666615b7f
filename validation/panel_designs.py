"""Measure a panel's tests under weights, ties and clusters, and its corrected estimates beside the raw ones.

python validation/panel_designs.py [tests] [correction] [--datasets 400]
"""

import argparse
import warnings
import zlib
from dataclasses import replace

import numpy as np
import pandas as pd
from markdown_table import markdown
from scipy.special import expit, logit

from jcaroc.data.cells.column import Reading
from jcaroc.data.design_options import DesignOptions
from jcaroc.data.markers import MarkerTable
from jcaroc.engine.bootstrap import Plan
from jcaroc.model.panel.adapting import panel_model
from jcaroc.model.panel.answers import Candidate, Examiner, read_findings, solve_marker
from jcaroc.model.panel.questions import Area, AtLevels
from jcaroc.model.solving import solve
from jcaroc.roc.orientation import Orientation
from jcaroc.roc.panel.scoring import Scorer, rank_together
from jcaroc.roc.rank_scores import quantiles_for_area

USELESS, REAL = 12, 2  # and one more marker is perfect
QUANTILES = {
    "0.95": np.array([[0.05]]),
    "0.9": np.array([[0.1]]),
    "0.2": np.array([[0.8]]),
    "area": quantiles_for_area((0, 1))[None],
    "area from 0.8": quantiles_for_area((0.8, 1))[None],
}


def population(rng, n, prevalence, gap, cluster=None, correlation=0.0):
    """Age and sex drive the status and the markers. The markers also share `trait`, which is unrelated to disease."""
    unit = np.arange(n) if cluster is None else cluster
    age, male, trait = rng.uniform(-1.7, 1.7, n), rng.integers(0, 2, n), rng.normal(size=n)
    of_unit = rng.normal(size=(unit.max() + 1, USELESS + REAL + 2))[unit]
    risk = logit(prevalence) + 0.5 * age + 0.4 * (male - 0.5)
    ill = rng.random(n) < expit(risk + of_unit[:, -1] * (cluster is not None))
    noise = 0.7 * trait[:, None] + 0.4 * rng.logistic(size=(n, USELESS + REAL + 1))
    noise = np.sqrt(1 - correlation) * noise + np.sqrt(correlation) * of_unit[:, :-1]
    data = pd.DataFrame(noise + (0.4 * age + 0.3 * male)[:, None]).add_prefix("m")
    data = data.assign(age=age, male=male, trait=trait, ill=ill, unit=unit)
    return raised(data, ill, gap)


def raised(data, ill, gap):
    gaps = np.r_[np.zeros(USELESS), np.full(REAL, gap), 14.0]
    return changed(data, lambda markers: markers + np.outer(ill, gaps))


def changed(data, change):
    markers = data.filter(regex=r"^m\d")
    data[markers.columns] = change(markers.to_numpy())
    return data


def sampled(rng, data, chance):
    return data.assign(w=1 / chance)[rng.random(len(data)) < chance]


def three_strata(rng):
    data = population(rng, 2500, 0.2, 1.0)
    first_test = data.trait + 1.2 * data.ill + 0.5 * rng.normal(size=len(data))
    chance = np.array([0.06, 0.25, 0.7])[np.digitize(first_test, [0.0, 1.2])]
    return sampled(rng, data, chance), {"weights": "w"}


def stratum_without_cases(rng):
    """The thinly sampled stratum often gives no case at all."""
    data = population(rng, 1500, 0.06, 1.6)
    chance = np.where(data.trait + 1.8 * data.ill > 0.8, 1, 0.08)
    return sampled(rng, data, chance), {"weights": "w"}


def unrelated_weights(rng):
    data = population(rng, 450, 0.3, 0.8)
    return data.assign(w=0.2 + rng.gamma(2, size=len(data))), {"weights": "w"}


def controls_sampled_by_age(rng):
    data = population(rng, 3000, 0.035, 0.8)
    chance = np.where(data.ill, 1, np.where(data.age > 0.5, 0.25, 0.05))
    return sampled(rng, data, chance), {"weights": "w"}


def survey(rng):
    data = population(rng, 2400, 0.2, 1.0, np.arange(2400) // 80, 0.1)
    chance = expit(-1.3 + 0.8 * data.trait + 0.5 * data.ill).clip(0.04)
    return sampled(rng, data, chance), {"weights": "w", "cluster": "unit"}


def partly_measured(rng):
    data = population(rng, 1200, 0.2, 0.9)
    is_measured = rng.random(len(data)) < expit(-0.8 + 1.1 * data.trait + data.ill)
    data = changed(data, lambda markers: np.where(is_measured.to_numpy()[:, None], markers, np.nan))
    return data, {"observed": "ill + trait"}


def followed(rng, data, rate_of_loss):
    """Cases have their event by time 1. A tenth of the others have it later."""
    n = len(data)
    later = np.where(rng.random(n) < 0.1, 1 + rng.random(n), np.inf)
    event = np.where(data.ill, rng.random(n), later)
    loss = np.minimum(rng.exponential(size=n) / rate_of_loss, 2)
    return data.assign(time=np.minimum(event, loss), ill=event <= loss)


def loss_follows_the_trait(rng):
    data = population(rng, 600, 0.3, 0.8)
    data = followed(rng, data, 0.6 * np.exp(-0.7 * data.trait.clip(-2, 2)))
    data["trait"] = data.trait.clip(-2, 2)
    return data, {"time": "time", "horizon": 1, "dropout": "trait"}


def case_cohort(rng):
    data = followed(rng, population(rng, 2000, 0.06, 0.8), 0.2)
    data = sampled(rng, data, np.where(data.ill, 1, 0.12))
    return data, {"time": "time", "horizon": 1, "weights": "w"}


def skewed_either(rng):
    data = changed(population(rng, 300, 0.25, 0.9), lambda markers: np.exp(markers / 2))
    return data, {"direction": "either"}


def floor_and_gaps(rng):
    data = changed(population(rng, 400, 0.3, 0.6), lambda markers: markers.clip(0.7))
    data.loc[rng.random(400) < 0.2, ["m0", "m1", "m2", f"m{USELESS}"]] = np.nan
    return data, {}


def grades_at_fixed_specificity(rng):
    data = population(rng, 350, 0.25, 0.7)
    data = changed(data, lambda markers: 1.0 * np.digitize(markers, [-1, 0, 1, 2, 7]))
    return data, {"fixed": "specificity"}


def many_columns(rng):
    data = population(rng, 260, 0.4, 0.9)
    return data.assign(plate=rng.integers(0, 10, 260)), {"right": "age + male + C(plate)"}


def six_centres(rng):
    centre = rng.choice(6, 600, p=np.array([1, 1, 2, 2, 3, 4]) / 13)
    return population(rng, 600, 0.3, 1.2, centre, 0.2), {"cluster": "unit"}


def sixteen_unlike_centres(rng):
    return population(rng, 640, 0.3, 1.2, rng.integers(0, 16, 640), 0.5), {"cluster": "unit"}


def visits(rng):
    """People have one to seven visits, whose markers are nearly the same."""
    people = population(rng, 140, 0.3, 0.9)
    data = people.loc[people.index.repeat(rng.integers(1, 8, 140))].reset_index(drop=True)
    data = changed(data, lambda markers: markers + 0.4 * rng.normal(size=markers.shape))
    return data, {"cluster": "unit"}


def prepared(data, right="age + male", fixed="sensitivity", **design):
    """A panel as `screen` has it before any question."""
    names = list(data.filter(regex=r"^m\d"))
    table = MarkerTable(names, right, data, DesignOptions(status="ill", **design), Reading())
    everybody = solve(table.everybody, Orientation(fixed, "higher", "split"))
    return panel_model(everybody, list(table.markers()), adapt=True)


def scorer_of(panel, quantiles):
    designs = [each.dataset.design for each in panel.markers]
    return Scorer(panel.everybody.study, quantiles, panel.products, designs)


def tests(rng, number, draws, design, asked):
    """The tests of `screen` without its bootstrap. With both directions, each marker's larger statistic counts."""
    data, options = design(rng)
    directions = ["higher", "lower"] if options.pop("direction", "") else ["higher"]
    panel = prepared(data, **options)
    ways = [replace(panel.everybody.orientation, direction=each) for each in directions]
    people = panel.everybody.dataset.people
    solved = [
        (solve_marker(marker, way, people).study, marker.rows)
        for marker in panel.markers
        for way in ways
    ]
    found = {}
    for label in asked.split(", "):
        scorer = scorer_of(panel, QUANTILES[label])
        scored = [scorer.score(*each) for each in solved]
        useless = adjusted(scorer, scored[: USELESS * len(ways)], len(ways), draws, number)
        together = adjusted(scorer, scored, len(ways), draws, number)
        found[label, "Any useless one"] = useless.min() <= 0.05
        found[label, "Power"] = (together[USELESS:-1] <= 0.05).mean()
        found[label, "The perfect one has the least p"] = together[-1] <= 1 / draws
    return found


def adjusted(scorer, scored, n_sides, draws, seed):
    scores = np.concatenate([each.scores for each in scored])
    statistic = np.concatenate([each.statistic for each in scored])
    sides = np.arange(len(scored)).reshape(-1, n_sides)[:, [0, -1]]
    return scorer.tests(scores, statistic[sides].max(axis=1), sides, draws, seed).p_adjusted


# Logistic markers, raised in cases by so much. Each panel has the 24 useless ones, and these of the rest.
GAPS = np.r_[np.zeros(24), 1.7, 1.7, 1.6, 1.4, 1.1]
PANELS = {"none": [], "one": [24], "one modest": [28], "five": [24, 25, 26, 27, 28]}


def true_values(label):
    if label == "0.9":
        return expit(GAPS + logit(0.1))
    odds = np.exp(GAPS + 1e-4)
    return odds * (odds - np.log(odds) - 1) / (odds - 1) ** 2


def correction(rng, number, draws, cases, controls):
    """The errors of the marker that came first, and of the truly best one. All panels share one bootstrap."""
    ill = np.arange(cases + controls) < cases
    age, male = rng.normal(size=len(ill)) + 0.5 * ill, rng.integers(0, 2, len(ill))
    markers = rng.logistic(size=(len(ill), len(GAPS))) + age[:, None] + np.outer(ill, GAPS)
    panel = prepared(pd.DataFrame(markers).add_prefix("m").assign(age=age, male=male, ill=ill))
    questions = {
        "0.9": AtLevels(np.array([0.9]), "sensitivity", "auto", "logit", "none").question,
        "area": Area((0.0, 1.0), "logit", ()).question,
    }
    candidates = [Candidate(at, each, ["higher"]) for at, each in enumerate(panel.markers)]
    everybody, found = panel.everybody, {}
    for label, question in questions.items():
        scorer, truth = scorer_of(panel, question.tested), true_values(label)
        examiner = Examiner(everybody.dataset.people, everybody.orientation, scorer, question, 0.95)
        plan = Plan.of({"n_resamples": 50, "seed": number, "progress": False})
        answers = read_findings(examiner.examine(plan, candidates))
        for name, real in PANELS.items():
            places = [*real, *range(24)]
            sides = [answers[at][0].side for at in places]
            pairs = np.arange(len(sides)).repeat(2).reshape(-1, 2)
            _, joint = rank_together(scorer, sides, pairs, 0, 0.95, number, None)
            raw = np.array([each.estimates[0] for each in sides])
            for kind, values in ("raw", raw), ("corrected", joint[:, 3]):
                errors = values - truth[places]
                found[f"{name}, {label}", f"The first's bias, {kind}"] = errors[raw.argmax()]
                found[f"{name}, {label}", f"The best's RMSE, {kind}"] = errors[0] ** 2
    return found


STUDIES = {
    tests: [
        (three_strata, "0.95, area"),
        (stratum_without_cases, "0.9, area"),
        (unrelated_weights, "0.9, area"),
        (controls_sampled_by_age, "0.9, area"),
        (survey, "0.9, area"),
        (partly_measured, "0.95"),
        (loss_follows_the_trait, "0.95"),
        (case_cohort, "0.9"),
        (skewed_either, "0.9"),
        (floor_and_gaps, "0.9, area from 0.8"),
        (grades_at_fixed_specificity, "0.9"),
        (many_columns, "0.9, 0.2, area from 0.8"),
        (six_centres, "0.9"),
        (sixteen_unlike_centres, "0.9"),
        (visits, "0.9"),
    ],
    correction: [(70, 160)],
}


def measured(study, cell, options):
    """Each figure's mean, in percent or points."""
    name = getattr(cell[0], "__name__", "{}/{}".format(*cell))
    seeds = ([zlib.crc32(name.encode()), number] for number in range(options.datasets))
    rows = (study(np.random.default_rng(each), each[1], options.resamples, *cell) for each in seeds)
    means = pd.DataFrame(rows).astype(float).mean()
    means.index = pd.MultiIndex.from_tuples(means.index)
    table = means.unstack(sort=False)
    squares = table.filter(like="RMSE").columns
    table[squares] = np.sqrt(table[squares])
    table = (100 * table).map("{:z.1f}".format).reset_index(names="Question")
    return table.assign(Design=name.replace("_", " "))[["Design", *table]]


if __name__ == "__main__":
    studies = {each.__name__: each for each in STUDIES}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("studies", nargs="*", default=list(studies), help=", ".join(studies))
    parser.add_argument("--datasets", type=int, default=400)
    parser.add_argument("--resamples", type=int, default=399)
    asked = parser.parse_args()
    warnings.simplefilter("ignore")
    for study in map(studies.get, asked.studies):
        tables = [measured(study, cell, asked) for cell in STUDIES[study]]
        print(f"{markdown(pd.concat(tables))}\n", flush=True)

"""The built-in scenarios. Each true curve is a formula, or a quadrature exact to about 1e-10."""

from functools import cache, partial

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.special import ndtr, ndtri

from jcaroc.arrays import Floats
from jcaroc.datasets import nhanes_diabetes
from jcaroc.errors import InputError, listing
from jcaroc.model.fit import fit
from jcaroc.simulate.designs import cohort, multi_centre, survey, true_binormal
from jcaroc.simulate.scenario import Scenario, estimates
from jcaroc.warn import quietly

Arrays = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]

_nodes, _weights = np.polynomial.legendre.leggauss(32)
_UNIFORM = (_nodes + 1) / 2
_WEIGHTS = _weights / 2


def _paper_quantile(level: Floats, z1: Floats, z2: Floats) -> Floats:
    return np.log(-np.log(level)) + (1 - level) * z1 + (1 - level) ** 2 * z2


def _draw_paper(rng: Generator, cases: int, controls: int, shift: float) -> Arrays:
    z1, z0 = rng.random((cases, 2)), rng.random((controls, 2))
    ill = _paper_quantile(rng.uniform(1e-300, 1, cases), *z1.T)
    return ill, rng.normal(-1 - shift - z0.sum(axis=1) / 2, 2), z1, z0


def _true_paper(levels: Floats, shift: float) -> Floats:
    z1 = _UNIFORM[:, None]
    z2 = _UNIFORM
    threshold = _paper_quantile(levels[:, None, None], z1, z2)
    return np.asarray(ndtr((threshold + 1 + shift + (z1 + z2) / 2) / 2) @ _WEIGHTS @ _WEIGHTS)


def _draw_confounded(rng: Generator, cases: int, controls: int) -> Arrays:
    """A trait that raises the marker, held by 70% of cases and 30% of controls."""
    z1, z0 = (rng.random(cases) < 0.7) * 1.0, (rng.random(controls) < 0.3) * 1.0
    return rng.normal(1 + 2 * z1), rng.normal(1.5 * z0), z1, z0


def _true_confounded(levels: Floats) -> Floats:
    return np.asarray(0.7 * ndtr(1 - ndtri(levels)) + 0.3 * ndtr(1.5 - ndtri(levels)))


def _draw_skewed(rng: Generator, cases: int, controls: int) -> Arrays:
    """Log-normal, with a scale that triples from age 40 to 80 in cases and doubles in controls."""
    age1, age0 = rng.uniform(40, 80, cases), rng.uniform(40, 80, controls)
    ill = (age1 / 20 - 1) * rng.lognormal(0.7, 0.8, cases)
    return ill, age0 / 40 * rng.lognormal(0, 0.6, controls), age1, age0


def _true_skewed(levels: Floats) -> Floats:
    log_ratio = np.log((1 + 2 * _UNIFORM) / (1 + _UNIFORM))
    return np.asarray(ndtr((0.7 - 0.8 * ndtri(levels)[:, None] + log_ratio) / 0.6) @ _WEIGHTS)


def _draw_rounded(rng: Generator, cases: int, controls: int) -> Arrays:
    """Whole numbers with a standard deviation of 2, one higher in half the people, and a floor at 0."""
    z1, z0 = rng.integers(0, 2, cases) * 1.0, rng.integers(0, 2, controls) * 1.0
    return rng.normal(3 + z1, 2).round().clip(0), rng.normal(z0, 2).round().clip(0), z1, z0


def _true_rounded(levels: Floats) -> Floats:
    """The thresholds of each half, with the ties of both split in one proportion."""
    z = np.array([0.0, 1.0])
    quantiles = 1 - levels
    threshold = np.ceil(3 + z + 2 * ndtri(quantiles)[:, None] - 0.5).clip(0)

    def below_and_on(mean: Floats) -> tuple[Floats, Floats]:
        below = np.where(threshold > 0, ndtr((threshold - 0.5 - mean) / 2), 0)
        return below.mean(axis=1), (ndtr((threshold + 0.5 - mean) / 2) - below).mean(axis=1)

    below1, on1 = below_and_on(3 + z)
    below0, on0 = below_and_on(z)
    return below0 + (quantiles - below1) / on1 * on0


def _draw_curved(rng: Generator, cases: int, controls: int) -> Arrays:
    """A U-shaped effect of the covariate, to which a straight line is fitted."""
    z1, z0 = rng.random(cases), rng.random(controls)
    return rng.normal(1.5 + 8 * (z1 - 0.4) ** 2), rng.normal(8 * (z0 - 0.4) ** 2), z1, z0


def _draw_bending(rng: Generator, cases: int, controls: int) -> Arrays:
    """The centre is straight, and the cases' spread is U-shaped."""
    z1, z0 = rng.uniform(-1, 1, cases), rng.uniform(-1, 1, controls)
    return rng.normal(2 + z1, 0.4 + 1.6 * z1**2), rng.normal(z0), z1, z0


def _true_bending(levels: Floats) -> Floats:
    return np.asarray(ndtr(2 - ndtri(levels)[:, None] * (0.4 + 1.6 * _UNIFORM**2)) @ _WEIGHTS)


def _draw_clustered(rng: Generator, cases: int, controls: int) -> pd.DataFrame:
    """Draw that many people, with one to five visits each, correlated 0.7 within a person."""
    person = np.repeat(np.arange(cases + controls), rng.integers(1, 6, cases + controls))
    z = rng.random(cases + controls)[person]
    own = rng.normal(size=cases + controls)[person]
    noise = np.sqrt(0.7) * own + np.sqrt(0.3) * rng.normal(size=len(person))
    ill = person < cases
    return pd.DataFrame({"id": person, "status": ill, "z": z, "marker": 1.5 * ill + z + noise})


def _draw_equal_markers(rng: Generator, cases: int, controls: int) -> pd.DataFrame:
    """Two markers with one adjusted curve, correlated 0.5, that depend differently on a covariate."""
    ill = np.arange(cases + controls) < cases
    z = rng.random(cases + controls)
    shared, first, second = rng.normal(size=(3, cases + controls)) / np.sqrt(2)
    signal = 1.5 * ill + shared
    return pd.DataFrame(
        {"status": ill, "z": z, "a": signal + first + z, "b": 2 * (signal + second) - 3 * z}
    )


def _draw_equal_adjustments(rng: Generator, cases: int, controls: int) -> pd.DataFrame:
    """A covariate that adds noise and is higher in cases, by just enough to leave the curve as it is."""
    ill = np.arange(cases + controls) < cases
    z = rng.normal(1.5 * (np.sqrt(2) - 1) * ill)
    return pd.DataFrame({"status": ill, "z": z, "a": rng.normal(1.5 * ill + z)})


def _draw_equal_rounded(rng: Generator, cases: int, controls: int) -> pd.DataFrame:
    """Two markers like that of `rounded`, without its floor, correlated 0.5."""
    ill = np.arange(cases + controls) < cases
    z = rng.integers(0, 2, cases + controls)
    shared, first, second = rng.normal(size=(3, cases + controls)) * np.sqrt(2)
    signal = 3 * ill + z + shared
    return pd.DataFrame(
        {"status": ill, "z": z, "a": (signal + first).round(), "b": (signal + second).round()}
    )


def _many_covariates(rng: Generator, count: int, columns: int) -> Floats:
    """Uniform, binary and normal in turn."""
    z = rng.random((count, columns - 1))
    z[:, 1::3] = z[:, 1::3] < 0.4
    z[:, 2::3] = rng.normal(size=z[:, 2::3].shape)
    return z


def _draw_wide(rng: Generator, cases: int, controls: int, columns: int, gap: float) -> Arrays:
    z1, z0 = (_many_covariates(rng, count, columns) for count in (cases, controls))
    return rng.normal(gap + z1.sum(axis=1) / 2), rng.normal(z0.sum(axis=1) / 2), z1, z0


def _draw_wide_skewed(rng: Generator, cases: int, controls: int) -> Arrays:
    """Log-normal, with a scale that doubles along the first of seven covariates."""
    z1, z0 = (_many_covariates(rng, count, 8) for count in (cases, controls))
    ill = (1 + z1[:, 0]) * rng.lognormal(1, 0.7, cases) + z1.sum(axis=1) / 2
    return ill, (1 + z0[:, 0]) * rng.lognormal(0, 0.6, controls) + z0.sum(axis=1) / 2, z1, z0


def _true_wide_skewed(levels: Floats) -> Floats:
    return np.asarray(ndtr((1 - 0.7 * ndtri(levels)) / 0.6))


def _wide(name: str, columns: int, gap: float) -> Scenario:
    return Scenario(
        name, partial(_draw_wide, columns=columns, gap=gap), partial(true_binormal, gap=gap)
    )


_NHANES = "hba1c ~ age + sex + race + bmi"


@cache
def _nhanes() -> pd.DataFrame:
    return nhanes_diabetes().rename(columns={"diabetes": "status"})


def _draw_nhanes(rng: Generator, cases: int, controls: int) -> pd.DataFrame:
    """The shipped data are the population, drawn from with replacement."""
    groups = [np.flatnonzero(_nhanes().status == status) for status in (1, 0)]
    rows = np.r_[rng.choice(groups[0], cases), rng.choice(groups[1], controls)]
    return _nhanes().iloc[rows].reset_index(drop=True)


def _true_nhanes(levels: Floats) -> Floats:
    with quietly():
        return estimates(fit(_NHANES, _nhanes(), status="status"), levels)


SCENARIOS: dict[str, Scenario] = {
    each.name: each
    for each in [
        Scenario("paper", partial(_draw_paper, shift=0), partial(_true_paper, shift=0)),
        Scenario("strong", partial(_draw_paper, shift=3), partial(_true_paper, shift=3)),
        Scenario("confounded", _draw_confounded, _true_confounded),
        Scenario("skewed", _draw_skewed, _true_skewed),
        Scenario("rounded", _draw_rounded, _true_rounded),
        Scenario("misspecified", _draw_curved, true_binormal),
        Scenario("clustered", _draw_clustered, true_binormal, "marker ~ z", {"cluster": "id"}),
        multi_centre("multi_centre", 30, 0.05, spread=0.6),
        multi_centre("few_centres", 8, 0.3),
        survey("survey", [2] * 15, 0.05),
        cohort("cohort_random_loss", 0.08),
        cohort("cohort_dependent_loss", 0.06, (0.3, 0.4)),
        cohort("cohort_yearly_visits", 0.06, (0.3, 0.4), visits=1),
        Scenario("bending_spread", _draw_bending, _true_bending),
        _wide("wide_weak", 8, 1.0),
        _wide("wide_strong", 8, 2.8),
        _wide("wider_weak", 12, 1.0),
        _wide("wider_strong", 12, 2.8),
        Scenario("wide_skewed", _draw_wide_skewed, _true_wide_skewed),
        Scenario("nhanes", _draw_nhanes, _true_nhanes, _NHANES),
        Scenario("equal_markers", _draw_equal_markers, np.zeros_like, ("a ~ z", "b ~ z")),
        Scenario("equal_adjustments", _draw_equal_adjustments, np.zeros_like, ("a ~ 1", "a ~ z")),
        Scenario("equal_rounded", _draw_equal_rounded, np.zeros_like, ("a ~ z", "b ~ z")),
    ]
}


def find_scenario(scenario: Scenario | str) -> Scenario:
    if isinstance(scenario, Scenario):
        return scenario
    if not isinstance(scenario, str) or scenario not in SCENARIOS:
        raise InputError(
            f"{scenario!r} is not a scenario. Give a Scenario, or one of {listing(SCENARIOS, 30)}."
        )
    return SCENARIOS[scenario]

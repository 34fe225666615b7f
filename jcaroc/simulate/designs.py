"""Multi-centre studies, surveys and cohorts, as scenarios. Their markers are binormal, 1.5 apart."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.special import ndtr, ndtri

from jcaroc.arrays import Floats, Ints
from jcaroc.datasets.cohort import HORIZON, draw_cohort
from jcaroc.simulate.scenario import Scenario

GAP = 1.5


def true_binormal(levels: Floats, gap: float = GAP) -> Floats:
    return np.asarray(ndtr(gap - ndtri(levels)))


def _people(
    rng: Generator, unit: Ints, cases: int, correlation: float, overlap: float
) -> pd.DataFrame:
    """The units' effects on their cases and on their controls are correlated by `overlap`."""
    n = len(unit)
    ill = np.arange(n) < cases
    shared, *own = rng.normal(size=(3, unit.max() + 1))
    effect = np.sqrt(overlap) * shared[unit] + np.sqrt(1 - overlap) * np.where(
        ill, own[0][unit], own[1][unit]
    )
    noise = np.sqrt(correlation) * effect + np.sqrt(1 - correlation) * rng.normal(size=n)
    z0, z1 = rng.random(n), rng.integers(0, 2, n)
    return pd.DataFrame(
        {"status": ill, "z0": z0, "z1": z1, "marker": GAP * ill + z0 + z1 / 2 + noise}
    )


def _draw_centres(
    rng: Generator,
    cases: int,
    controls: int,
    centres: int,
    correlation: float,
    spread: float,
    overlap: float,
) -> pd.DataFrame:
    shares = np.exp(spread * ndtri((np.arange(centres) + 0.5) / centres))
    ends = np.cumsum(shares) / shares.sum()
    centre = np.concatenate(
        [np.searchsorted(ends, (np.arange(n) + 0.5) / n) for n in (cases, controls)]
    )
    return _people(rng, centre, cases, correlation, overlap).assign(centre=centre)


def multi_centre(
    name: str, centres: int, correlation: float, spread: float = 0.0, overlap: float = 0.5
) -> Scenario:
    """`spread` is the standard deviation of the logarithms of the centres' sizes."""
    draw = partial(
        _draw_centres, centres=centres, correlation=correlation, spread=spread, overlap=overlap
    )
    return Scenario(name, draw, true_binormal, "marker ~ z0 + z1", {"cluster": "centre"})


def _draw_survey(
    rng: Generator, cases: int, controls: int, units: Sequence[int], correlation: float
) -> pd.DataFrame:
    unit = rng.integers(0, sum(units), cases + controls)
    stratum = np.repeat(np.arange(len(units)), units)[unit]
    weight = (1 + stratum % 3) * rng.lognormal(0, 0.3, len(unit))
    return _people(rng, unit, cases, correlation, 0.5).assign(
        stratum=stratum, unit=unit, weight=weight
    )


def survey(name: str, units: Sequence[int], correlation: float) -> Scenario:
    """`units` has the number of primary sampling units in each stratum."""
    draw = partial(_draw_survey, units=units, correlation=correlation)
    options = {"cluster": "unit", "strata": "stratum", "weights": "weight"}
    return Scenario(name, draw, true_binormal, "marker ~ z0 + z1", options)


def cohort(
    name: str, loss: float, slopes: tuple[float, float] = (0.0, 0.0), visits: int = 0
) -> Scenario:
    """A cohort with follow-up, as `draw_cohort` makes it. If loss depends on anything, a Cox model describes it."""
    options = {
        "status": "end",
        "case": "event",
        "competing": "death",
        "time": "years",
        "horizon": HORIZON,
    }
    if any(slopes):
        options["dropout"] = "age + marker"
    draw = partial(draw_cohort, gap=GAP, loss=loss, slopes=slopes, visits=visits)
    return Scenario(name, draw, true_binormal, "marker ~ age", options)

"""Measure the coverage of intervals and bands in cohorts that lose people to follow-up.

python validation/follow_up_study.py [--datasets 1000]
"""

import warnings
import zlib

import numpy as np
from promises_study import covers, run
from scipy.stats import norm

from jcaroc.simulate import SCENARIOS
from jcaroc.simulate.designs import GAP

LEVELS, BAND, HORIZONS = [0.9, 0.8], np.arange(1, 20) / 20, np.array([3, 4, 5])


def cohorts(name, rng, size, **resampling):
    scenario = SCENARIOS[name]
    roc = scenario.fit(scenario.draw(rng, *size))
    points, band = roc.at(LEVELS, **resampling), roc.band(BAND, **resampling).table
    area = roc.auc(**resampling | {"n_resamples": resampling["n_resamples"] // 2})
    # Before the last horizon, those who have the event later are controls, with a case's marker.
    later = size[0] * (1 - HORIZONS / 5)
    by_horizon = (size[1] * scenario.truth(0.8) + later * 0.2) / (size[1] + later)
    return {
        "at 0.9": covers(points, scenario.truth(LEVELS))[0],
        "estimate: at 0.9": points.specificity[0],
        "student: at 0.9": (points.upper - points.lower)[0] / (2 * norm.ppf(0.975)),
        "at 0.8": covers(points, scenario.truth(LEVELS))[1],
        "area": covers(area, norm.cdf(GAP / np.sqrt(2)))[0],
        "band": covers(band, scenario.truth(BAND)).all(),
        "three horizons": covers(roc.over_time(HORIZONS, 0.8, **resampling), by_horizon).all(),
        "warns of loss": any(each.code == "loss_depends" for each in roc.warnings),
    }


STUDIES = {
    cohorts: [
        ("cohort_random_loss", 130, 870),
        ("cohort_dependent_loss", 160, 840),
        ("cohort_yearly_visits", 400, 800),
    ]
}


def one(study, cell, options, number):
    warnings.simplefilter("ignore")
    name, *size = cell
    rng = np.random.default_rng([options.seed, zlib.crc32(name.encode()), number])
    return study(name, rng, size, n_resamples=options.resamples, seed=number)


if __name__ == "__main__":
    run(STUDIES, one, __doc__, resamples=200)

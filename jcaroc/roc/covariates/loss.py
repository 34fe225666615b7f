"""Whether a cohort's follow-up can bear its horizon, and whether its model of loss lacks something."""

import numpy as np
from scipy import special

from jcaroc.arrays import Floats
from jcaroc.resampling.design import SamplingDesign

FEWEST_FOLLOWED = 20
LEAST_CHANCE = 0.1
_SIZE = 0.005  # of the test, over all the columns tried
_LEAST_EFFECT = 0.05  # the logarithm of a hazard ratio for one standard deviation


def share_seldom_followed(sampling: SamplingDesign) -> float:
    """Of the cohort, those whose chance to be followed to the horizon is small; or 0 if they are under 5%."""
    dropout = sampling.dropout
    assert dropout is not None
    share = float(np.average(dropout.chance_at_horizon < LEAST_CHANCE, weights=dropout.weight))
    return share if share >= 0.05 else 0.0


def predicts_loss(sampling: SamplingDesign, columns: Floats, people: Floats, n_tried: int) -> bool:
    """Whether loss plainly depends on these columns of the whole cohort. A large one fails any test."""
    dropout = sampling.dropout
    assert dropout is not None
    if not dropout.is_lost.any():
        return False
    statistic, df = dropout.score_test(columns, people)
    is_material = statistic >= _LEAST_EFFECT**2 * (people @ dropout.is_lost)
    return bool(df and is_material and special.chdtrc(df, statistic) < _SIZE / n_tried)

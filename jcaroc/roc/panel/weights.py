"""Whether a panel's weights depend on its markers. No permutation then keeps the skew of a tail's scores."""

from collections.abc import Sequence

import numpy as np

from jcaroc.arrays import Floats, Ints
from jcaroc.design.sizes import normal_scores
from jcaroc.roc.covariates.score_tests import Tester, orthonormal
from jcaroc.roc.study import Study

_ALPHA = 0.01  # over all the markers
_TAIL = 0.15


def weights_spoil_tests(
    everybody: Study, markers: Sequence[tuple[Ints, Floats]], quantiles: Floats
) -> bool:
    """Whether a quantile is in a tail, and some marker predicts the weights of people of one status and covariates.

    A marker comes as its rows and its values.
    """
    design = everybody.design
    members = design.everybody
    if members.weigh_alike or np.minimum(quantiles, 1 - quantiles).min() >= _TAIL:
        return False
    x = np.column_stack([everybody.rows()[0], design.is_case])
    tester = Tester(members, design, x, np.log(members.weight / members.people))
    for rows, values in markers:
        scores = np.zeros((len(x), 1))
        scores[rows] = normal_scores(values)
        basis, _ = orthonormal(tester.root * scores, tester.matrix)
        if tester.test(basis).p_value < _ALPHA / len(markers):
            return True
    return False

"""Each correction that a design needs, against R or a closed form. Every one fails if its correction is taken out."""

from itertools import permutations, product

import numpy as np
import pytest
from scipy import stats

import jcaroc
from jcaroc.design.outcome import KnownStatus
from jcaroc.design.sampling import Sampling
from jcaroc.design.study_design import StudyDesign
from jcaroc.roc.panel.null import Null


def codes(notes):
    return [each.code for each in notes]


def test_a_panel_in_centres_has_the_exact_chance_that_no_case_is_in_the_tail():
    """Each of 12 centres has 3 cases in 10, and a control has its lowest marker. Signs would give 1 in 4,096."""
    place, centre = np.arange(120) % 10, np.arange(120) // 10
    data = {"marker": place + centre / 100, "ill": (place > 0) & (place < 4), "centre": centre}
    panel = jcaroc.screen(["marker"], "1", data, status="ill", cluster="centre")
    assert panel.at(0.9, n_resamples=20_000).p_value[0] == pytest.approx(0.7**12, rel=0.2)


def test_the_null_in_clusters_is_every_permutation_within_and_between_them():
    rng = np.random.default_rng(0)
    contrasts, scores = rng.normal(size=(2, 2, 3))
    sampling = Sampling(6, cluster=np.arange(6) // 3)
    null = Null(contrasts.ravel(), StudyDesign(sampling, KnownStatus(np.arange(6) % 2 == 0)), 0)
    drawn = null.draw(scores.reshape(1, 6).astype(np.float32), 7200, 0)[:, 0]
    means = contrasts.mean(axis=1, keepdims=True)
    orders = product(*map(permutations, contrasts - means), permutations(means))
    sums = np.array(
        [((np.array(within) + between) * scores).sum(axis=1) for *within, between in orders]
    )
    expected = sums.sum(axis=1) / np.linalg.norm(sums, axis=1)
    gaps = np.abs(drawn[:, None] - expected)
    assert gaps.min(axis=1).max() < 1e-5
    assert stats.chisquare(np.bincount(gaps.argmin(axis=1), minlength=72)).pvalue > 0.001

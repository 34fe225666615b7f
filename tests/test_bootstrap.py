"""Weights, and replicates against plain refits."""

import numpy as np
import pytest
from helpers import cohort, design, fitted, highs, plain_estimate, resample_weights
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import jcaroc
from jcaroc.design.draws import Draws
from jcaroc.engine.cpu import few_levels
from jcaroc.engine.run import cpu_groups, cpu_route

LEVELS = [0.95, 0.5, 0.8, 0.1]


def refit(data, weights, level, ties):
    ill = data.ill.to_numpy() == 1
    fit = jcaroc.quantile_regression(
        design(data)[ill], data.marker[ill], 1 - level, weights=weights[ill]
    )
    return plain_estimate(data, weights, fit.coefficients[0], level, ties)


@pytest.mark.parametrize("size", [(150, 350), (2500, 3000)], ids=["walked", "windowed"])
@pytest.mark.parametrize(
    ("decimals", "ties", "scheme"),
    [
        (None, "split", "multinomial"),
        (1, "split", "multinomial"),
        (0, "split", "multinomial"),
        (0, "optimistic", "multinomial"),
        (1, "conservative", "multinomial"),
        (1, "split", "exponential"),
    ],
)
def test_replicates_equal_plain_refits_count_for_count(size, decimals, ties, scheme):
    data = cohort(1, *size, decimals=decimals)
    roc = fitted(data, ties=ties)
    band = roc.band(LEVELS, monotone="none", n_resamples=24, resampling=scheme)
    assert band.diagnostics.replicates_on_cpu == 24
    expected = [
        [refit(data, weights, level, ties) for level in LEVELS]
        for weights in resample_weights(roc, 24, scheme)
    ]
    assert_allclose(band.replicates, expected, rtol=0, atol=1e-11)


def test_replicates_equal_highs_on_clustered_weighted_data():
    data = cohort(2).assign(
        id=np.arange(500) % 170, w=np.random.default_rng(0).uniform(1, 900, 500)
    )
    roc, ill = fitted(data, cluster="id", weights="w"), data.ill == 1
    replicates = roc.band(LEVELS, monotone="none", n_resamples=24).replicates
    for ours, counts in zip(replicates[:8], resample_weights(roc, 24), strict=False):
        weights = counts * data.w.to_numpy()
        planes = [
            highs(design(data[ill]), data.marker[ill], weights[ill], 1 - level) for level in LEVELS
        ]
        assert_allclose(
            ours,
            [plain_estimate(data, weights, *each) for each in zip(planes, LEVELS, strict=True)],
            atol=1e-10,
        )


@pytest.mark.parametrize("scheme", ["multinomial", "exponential"])
def test_a_seed_gives_the_same_replicates_whatever_the_batch_threads_or_length(scheme, monkeypatch):
    roc = fitted(cohort(decimals=1))
    long = roc.band(LEVELS, resampling=scheme).replicates
    monkeypatch.setenv("JCAROC_THREADS", "3")
    assert_array_equal(
        roc.band(LEVELS, resampling=scheme, n_resamples=500, batch=37).replicates, long[:500]
    )
    other = roc.band(LEVELS, resampling=scheme, seed=1).replicates
    assert len(np.unique(np.vstack([long, other]), axis=0)) > 3990


def test_multinomial_weights_have_the_right_law():
    counts = resample_weights(fitted(), 2048)
    assert (counts[:, :150].sum(axis=1) == 150).all()
    assert (counts[:, 150:].sum(axis=1) == 350).all()
    assert stats.chisquare(counts[:, 150:].sum(axis=0)).pvalue > 1e-3
    expected = np.diff([0, *stats.binom.cdf(range(5), 350, 1 / 350), 1]) * counts[:, 150:].size
    assert (
        stats.chisquare(
            np.bincount(counts[:, 150:].astype(int).clip(max=5).ravel()), expected
        ).pvalue
        > 1e-3
    )
    assert abs(np.corrcoef(counts[1:].ravel(), counts[:-1].ravel())[0, 1]) < 4 / np.sqrt(
        counts.size
    )


def test_exponential_weights_have_the_right_law():
    weights = resample_weights(fitted(), 2048, "exponential")
    assert weights.min() > 0
    assert stats.kstest(weights[:, 0] / 150, stats.beta(1, 149).cdf).pvalue > 1e-3


def test_clusters_are_drawn_whole_and_strata_keep_their_sizes():
    data = cohort().assign(id=np.arange(500) % 170)
    assert (
        data.assign(w=resample_weights(fitted(data, cluster="id"), 1)[0]).groupby("id").w.nunique()
        == 1
    ).all()
    groups = (
        data.assign(w=resample_weights(fitted(data, strata="site"), 1)[0])
        .groupby(["site", "ill"])
        .w
    )
    assert_array_equal(groups.sum(), groups.size())


def with_rare_category(count):
    data = cohort()
    return data.assign(sex=np.where((data.index < count) | (data.index > 400), "m", "f"))


def test_a_resample_that_loses_a_category_is_drawn_again_from_its_own_key():
    data = with_rare_category(3)
    roc = fitted(data)
    band = roc.band(LEVELS, monotone="none", n_resamples=300)
    lost = resample_weights(roc, 300)[:, :3].sum(axis=1) == 0
    second = resample_weights(roc, 300, attempts=1)
    assert lost.sum() <= band.diagnostics.redrawn <= lost.sum() + 5
    number = np.flatnonzero(lost & second[:, :3].any(axis=1))[0]
    assert_allclose(
        band.replicates[number], [refit(data, second[number], level, "split") for level in LEVELS]
    )
    assert_array_equal(
        roc.band(LEVELS, monotone="none", n_resamples=200, batch=37).replicates,
        band.replicates[:200],
    )


def test_too_many_lost_resamples_name_the_category_and_the_remedy():
    roc = fitted(with_rare_category(1))
    with pytest.raises(jcaroc.InputError, match=r"category 'm' of 'sex'.*exponential"):
        roc.band(LEVELS)
    assert roc.band(LEVELS, resampling="exponential").diagnostics.redrawn == 0


def test_running_out_of_memory_halves_the_batch(monkeypatch):
    roc = fitted()
    expected, real = roc.band(LEVELS, n_resamples=500).replicates, Draws.draw
    room = [37]

    def cramped(draws, labels):
        if len(labels) > room[0]:
            raise RuntimeError("RESOURCE_EXHAUSTED: Out of memory while trying to allocate")
        return real(draws, labels)

    monkeypatch.setattr(Draws, "draw", cramped)
    band = roc.band(LEVELS, n_resamples=500)
    assert band.diagnostics.batches_halved >= 4
    assert_array_equal(band.replicates, expected)
    room[0] = 0
    with pytest.raises(jcaroc.InputError, match="memory"):
        roc.band(LEVELS)


def test_a_progress_bar_is_shown_when_asked(capsys):
    fitted().band(LEVELS)
    assert capsys.readouterr().err == ""
    fitted().band(LEVELS, progress=True)
    assert "Resampling" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("cases", "decimals", "design", "way"),
    [
        (300, None, {}, "_AllInOrder"),
        (300, 1, {"strata": "site"}, "_AllInOrder"),
        (100_000, None, {}, "_NearAndFar"),
        (30_000, 2, {"cluster": "id"}, "_NearAndFar"),
    ],
)
def test_every_way_to_count_a_large_group_at_few_levels_gives_the_same_replicates(
    cases, decimals, design, way, monkeypatch
):
    data = cohort(0, cases, 4001, decimals=decimals).assign(id=lambda d: d.index // 2)
    roc = fitted(data, **design)
    used, real = [], cpu_groups.counted_rows

    def noting(sample, solver, weighting):
        solver.radii = solver.radii / 3  # so that some replicates stray beyond the near rows
        rows = real(sample, solver, weighting)
        used.append(type(rows).__name__)
        return rows

    def run():
        profile = {"age": [50], "sex": "m"}
        return roc.band([0.9, 0.8], n_resamples=30).replicates, roc.subgroups(
            profile, 0.9, n_resamples=3
        ).se

    monkeypatch.setattr(cpu_route, "counted_rows", noting)
    found = run()
    monkeypatch.setattr(few_levels, "MOST_LEVELS", 0)
    for ours, usual in zip(found, run(), strict=True):
        np.testing.assert_array_equal(ours, usual)
    assert used == [way, way, "Rows", "Rows"]


@pytest.mark.parametrize("outlier", [10.0, 1e30])
def test_controls_that_single_precision_cannot_tell_from_a_threshold_are_counted_exactly(
    outlier, monkeypatch
):
    rng = np.random.default_rng(0)
    cases = rng.normal(size=40)
    controls = np.r_[rng.choice(cases, 4000) * (1 + 2e-8 * rng.choice([-1, 1], 4000)), outlier]

    def run():
        return jcaroc.fit_arrays(cases, controls).band([0.9, 0.5], n_resamples=30).replicates

    monkeypatch.setattr(cpu_route, "counted_rows", cpu_groups._AllInOrder)
    found = run()
    monkeypatch.undo()
    monkeypatch.setattr(few_levels, "MOST_LEVELS", 0)
    np.testing.assert_array_equal(found, run())

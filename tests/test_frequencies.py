"""A table of counts gives what its expanded table gives."""

import numpy as np
import pandas as pd
import pytest
from helpers import cohort, fitted
from numpy.testing import assert_allclose, assert_array_equal

import jcaroc

LEVELS = [0.9, 0.7]


def tables():
    people = cohort(cases=500, controls=700, decimals=1).assign(age=lambda d: d.age // 8 * 8)
    people = people.assign(w=1 + people.age / 30, id=people.age + people.marker.round())
    counts = people.value_counts().rename("n").reset_index()
    nobody = counts[:1].assign(n=0, sex="unknown")
    return people, pd.concat([counts, nobody], ignore_index=True)


@pytest.mark.parametrize("design", [{}, {"strata": "site", "weights": "w"}, {"cluster": "id"}])
def test_estimates_are_equal_and_errors_alike(design):
    people, counts = tables()
    formula = "marker ~ bs(age, df=4) + sex"
    whole, short = (
        fitted(people, formula, **design),
        fitted(counts, formula, frequencies="n", **design),
    )
    assert (short.n_cases, short.n_controls, short.n_dropped) == (500, 700, 0)
    assert short.warnings == whole.warnings
    for scheme in ("multinomial", "exponential"):
        ours, theirs = (each.at(LEVELS, resampling=scheme) for each in (short, whole))
        assert_allclose(ours.specificity, theirs.specificity)
        assert_allclose(ours.se, theirs.se, rtol=0.1)
    for ask in (
        lambda roc: roc.rule(0.9).coefficients.to_frame(),
        lambda roc: roc.model_check(),
        lambda roc: roc.balance(0.9),
        lambda roc: roc.youden(),
    ):
        pd.testing.assert_frame_equal(ask(short), ask(whole))
    assert_allclose(short.attained(LEVELS), whole.attained(LEVELS), atol=0.01)
    rule, options = (
        whole.rule(0.9),
        {"status": "ill", "prevalence": "sample", "by": "sex", **design},
    )
    pd.testing.assert_frame_equal(
        rule.evaluate(counts[:-1], frequencies="n", **options), rule.evaluate(people, **options)
    )


def test_the_sample_error_a_calibrated_rule_and_a_comparison():
    people, counts = tables()
    whole, short = fitted(people), fitted(counts, frequencies="n")
    pd.testing.assert_frame_equal(short.at(LEVELS, se="sample"), whole.at(LEVELS, se="sample"))
    assert_allclose(
        *(each.rule(0.9, calibrate="assured").coefficients for each in (short, whole)), atol=0.02
    )
    people = cohort().loc[lambda d: d.index.repeat(1 + d.index % 5 * (d.ill == 0))]
    counts = people.value_counts().rename("n").reset_index()
    formulas = ["marker ~ 1", "marker ~ age"]
    ours = jcaroc.compare(formulas, counts, status="ill", frequencies="n").at(0.7)
    theirs = jcaroc.compare(formulas, people.reset_index(), status="ill").at(0.7)
    assert ours.se_method[0] == "linear"
    assert ours.se[0] == pytest.approx(theirs.se[0], rel=0.1)


def test_a_billion_people_are_not_expanded_and_both_routes_agree():
    counts = {"marker": [0, 1, 0, 1], "ill": [1, 1, 0, 0], "n": np.array([1, 4, 3, 2]) * 10**8}
    roc = fitted(counts, "marker ~ 1", frequencies="n")
    row = roc.auc(n_resamples=400).iloc[0]
    assert row.estimate == pytest.approx(0.7)
    assert row.se == pytest.approx(np.sqrt((0.16 + 0.24) / 5e8) / 2, rel=0.12)
    assert_array_equal(
        *(roc.band(LEVELS, n_resamples=32, pivots=each).replicates for each in ("cpu", "device"))
    )
    assert roc.rule(0.7, calibrate="assured").remaining.estimate.iloc[0] == pytest.approx(0.6)

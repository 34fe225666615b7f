"""Inputs that break similar tools, each with its right outcome."""

import numpy as np
import pandas as pd
import pytest
from helpers import SHARED, cohort, fitted, needs_shared, study
from numpy.testing import assert_allclose
from scipy import stats

import jcaroc
from jcaroc import AnalysisWarning, InputError
from jcaroc.model.base import solution_of

LEVELS = [0.95, 0.5, 0.8, 0.1]


def test_noise_is_never_flipped_to_look_better():
    markers = np.random.default_rng(0).normal(size=(200, 2, 20))
    areas = [solution_of(jcaroc.fit_arrays(*pair)).curves.outline.area(0, 1) for pair in markers]
    assert stats.ttest_1samp(areas, 0.5).pvalue > 1e-3
    assert min(areas) < 0.35


def test_a_falling_marker_runs_as_asked_and_warns():
    data = cohort(shift=-1.5)
    with pytest.warns(AnalysisWarning, match='direction="lower"'):
        assert fitted(data).at(0.5).specificity[0] < 0.2
    lower = fitted(data, direction="lower")
    assert not lower.warnings
    pd.testing.assert_frame_equal(
        lower.at(LEVELS), fitted(data.assign(marker=-data.marker)).at(LEVELS)
    )


@pytest.mark.parametrize(
    ("column", "value", "formula", "message"),
    [
        ("marker", np.inf, "marker ~ age", "'marker' is infinite.* rows 3, 7"),
        ("age", -np.inf, "marker ~ bs(age, df=3)", "'age' is infinite.* rows 3, 7"),
        ("marker", 0, "log(marker) ~ age", r"log\(marker\)' is infinite.* rows 3, 7"),
        ("age", -0.5, "marker ~ np.log(age)", r"log\(age\)' is infinite.* rows 3, 7"),
        ("marker", "<0.1", "marker ~ age", "'<0.1' in rows 3, 7.*censored="),
        ("marker", ">5000", "marker ~ age", "'>5000' in rows 3, 7.*censored="),
        (
            "age",
            "refused",
            "marker ~ age",
            "'age' should hold numbers, but has 'refused' in rows 3, 7",
        ),
        ("marker", "haemolysed", "marker ~ age", "'haemolysed' in rows 3, 7"),
    ],
)
def test_a_bad_cell_is_refused_with_its_column_and_rows(column, value, formula, message):
    data = cohort()
    data[column] = (
        data[column]
        .astype(object if isinstance(value, str) else float)
        .mask(data.index.isin([3, 7]), value)
    )
    with pytest.raises(InputError, match=message):
        fitted(data, formula)


def test_a_detection_limit_can_be_read_as_its_value():
    data = cohort()
    text = data.assign(marker=[repr(each) if each > 7 else "< 7" for each in data.marker])
    roc = fitted(text, censored="limit")
    assert "read as its limit" in roc.notes[0]
    assert_allclose(
        roc.curve().table, fitted(data.assign(marker=data.marker.clip(7))).curve().table
    )


@pytest.mark.parametrize("decimals", [None, 1])
@pytest.mark.parametrize(
    ("column", "scale", "shift"),
    [
        ("marker", 1e-7, 0),
        ("marker", 1e7, 0),
        ("marker", 1, 1e6),
        ("age", 86_400, 1.7e9),
        ("age", 1e-9, 0),
    ],
)
def test_units_do_not_change_the_curve(decimals, column, scale, shift):
    data = cohort(decimals=decimals)
    plain, moved = fitted(data), fitted(data.assign(**{column: data[column] * scale + shift}))
    for monotone in ("none", "roc"):
        assert_allclose(
            moved.curve(monotone=monotone).table, plain.curve(monotone=monotone).table, atol=1e-9
        )
    assert_allclose(moved.at(LEVELS).se, plain.at(LEVELS).se)
    assert_allclose(
        moved.band(LEVELS, n_resamples=500).replicates,
        plain.band(LEVELS, n_resamples=500).replicates,
    )


@pytest.mark.parametrize(
    ("change", "formula", "message"),
    [
        (lambda d: d[149:], "marker ~ 1", "too few cases: 1 for 1"),
        (lambda d: d[148:], "marker ~ age + sex", "too few cases: 2 for 3"),
        (lambda d: d[:150], "marker ~ age", "no controls"),
        (lambda d: d[150:], "marker ~ age", "only 0"),
        (lambda d: d[:0], "marker ~ age", "no rows"),
        (lambda d: d.assign(ill=d.ill + 1), "marker ~ age", "holds 1, 2.*case="),
        (
            lambda d: d.assign(ill=np.where(d.ill, "malignant", "benign")),
            "marker ~ 1",
            "'benign', 'malignant'.*case=",
        ),
        (
            lambda d: d.assign(months=d.age * 12 + 3),
            "marker ~ age + months",
            "'months' is collinear with 'age'",
        ),
        (
            lambda d: d.assign(age=d.age.mask(d.ill == 1, 50)),
            "marker ~ age",
            "'age' is constant among the cases",
        ),
        (
            lambda d: d[(d.site != "west") | (d.ill == 0)],
            "marker ~ site",
            "'west' of 'site' has no cases",
        ),
        (lambda d: d[d.sex == "f"], "marker ~ sex", "'sex' is 'f' for everybody"),
        (lambda d: d.assign(id=[f"p{i}" for i in d.index]), "marker ~ id", "499.*cluster="),
        (lambda d: d.assign(id=d.index), "marker ~ C(id + 1)", "over the limit"),
        (
            lambda d: d.assign(marker=pd.Timestamp("2020")),
            "marker ~ age",
            "'marker' holds dates",
        ),
        (lambda d: d.assign(age=np.nan), "marker ~ age", "0 cases and 0 controls.*'age'"),
        (lambda d: d, "marker ~ agee", "Did you mean 'age'"),
        (lambda d: d, "marker ~ 0 + age", "no intercept"),
        (lambda d: d, "marker ~ age + ill", "status column"),
        (lambda d: d, "poly(marker, 2) ~ sex", "one number a row"),
        (lambda d: d, "sex ~ age", "'sex' should hold numbers"),
        (lambda d: d, "marker ~ age +", "cannot be read"),
        (lambda d: d, "marker ~ age | sex", "cannot be read"),
        (lambda d: d, "marker", "must have the form"),
        (lambda d: d.to_numpy(), "marker ~ age", "must be a pandas"),
        (lambda d: pd.concat([d, d.age], axis=1), "marker ~ age", "2 columns are named"),
    ],
)
def test_a_study_that_cannot_be_analysed_is_refused_with_the_cause(change, formula, message):
    with pytest.raises(InputError, match=message):
        fitted(change(cohort()), formula)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda roc: roc.at(0), "strictly between"),
        (lambda roc: roc.at([0.9, 1]), "strictly between"),
        (lambda roc: roc.band([95]), r"write 0\.95"),
        (lambda roc: roc.at(np.nan), "strictly between"),
        (lambda roc: roc.at([]), "from 1 to"),
        (lambda roc: roc.at("high"), "must be a number"),
        (lambda roc: roc.at(0.9, confidence_level=95), r"write 0\.95"),
        (lambda roc: roc.at(0.9, monotone=True), "monotone must be one of"),
        (lambda roc: roc.at(0.9, seed=-1), "seed must be"),
        (lambda roc: roc.at(0.9, device="gpu:99"), "no device"),
        (lambda roc: roc.band(n_resamples=10**9), "limit of 50,000,000"),
        (lambda roc: roc.auc((0.8, 80)), "range of levels"),
        (lambda roc: roc.thresholds({"age": [50]}, 0.9), "'sex' is not in the data"),
        (lambda roc: roc.thresholds({"age": [50], "sex": ["x"]}, 0.9), "has 'x' in row 0"),
        (
            lambda roc: roc.thresholds({"age": [None], "sex": ["f"]}, 0.9),
            "'age' is missing in row 0",
        ),
    ],
)
def test_bad_arguments_are_refused(call, message):
    with pytest.raises(InputError, match=message):
        call(fitted())


def test_a_level_out_of_reach_warns_and_the_result_keeps_it():
    roc = fitted()
    with pytest.warns(AnalysisWarning, match="out of the reach of 150 cases") as caught:
        table = roc.at(0.99)
    assert caught[0].filename == __file__
    assert list(table.attrs["warnings"]) == roc.warnings == [str(caught[0].message)]


def test_markers_missing_in_different_rows_are_compared_on_the_shared_ones():
    data = cohort()
    data = data.assign(
        other=data.marker.mask(data.index < 10), marker=data.marker.mask(data.index >= 480)
    )
    with pytest.warns(AnalysisWarning, match="30 row"):
        pair = jcaroc.compare(["marker ~ age", "other ~ age"], data, status="ill")
    assert (pair.n_cases, pair.n_controls, pair.n_dropped) == (140, 330, 30)
    assert pair.dropped.to_numpy().tolist() == [["marker", 0, 20, 0], ["other", 10, 0, 0]]
    assert (pair.at(LEVELS)[["difference", "se", "p_value"]].to_numpy() == [0, 0, 1]).all()


def test_counts_keep_their_digits_in_a_large_study():
    rng = np.random.default_rng(0)
    cases, controls = (
        rng.choice(3, 150_000, p=[0.1, 0.2, 0.7]),
        rng.choice(3, 150_000, p=[0.7, 0.2, 0.1]),
    )
    roc = jcaroc.fit_arrays(cases, controls, ties="optimistic")
    band = roc.band([0.8], monotone="none", n_resamples=32)
    assert band.table.specificity[0] == pytest.approx((controls <= 1).mean(), abs=1e-14)
    assert band.table.se[0] == pytest.approx(np.sqrt(0.09 / 150_000), rel=0.4)
    assert_allclose(
        band.replicates * 150_000, (band.replicates * 150_000).round(), rtol=0, atol=1e-8
    )


def test_a_status_with_three_values_says_who_the_controls_are():
    data = cohort().assign(ill=["cancer"] * 150 + ["benign"] * 100 + ["healthy"] * 250)
    assert "350 controls (ill = 'benign', 'healthy')" in repr(fitted(data, case="cancer"))
    narrowed = fitted(data, case=["Cancer"], control="healthy")
    assert narrowed.n_controls == 250
    assert "100 rows with another status" in repr(narrowed)
    with pytest.raises(InputError, match="'tumour' is not a value"):
        fitted(data, case="tumour")


@pytest.mark.parametrize("value", [0.0, 0.1])
@pytest.mark.parametrize("formula", ["marker ~ 1", "marker ~ age + sex"])
def test_a_constant_marker_gives_the_diagonal(value, formula):
    with pytest.warns(AnalysisWarning, match="constant"):
        roc = fitted(cohort().assign(marker=value), formula)
    for monotone in ("none", "roc", "regression"):
        assert_allclose(roc.at(LEVELS, monotone=monotone).specificity, 1 - np.array(LEVELS))
    assert roc.auc(n_resamples=20).estimate[0] == pytest.approx(0.5)
    assert roc.band(LEVELS).table.notna().all(axis=None)


@pytest.mark.parametrize("fixed", ["sensitivity", "specificity"])
def test_extrapolation_is_warned_of_with_its_share(fixed):
    data = cohort()
    with pytest.warns(AnalysisWarning, match=r"70 of the 350 controls \(20%\) lie outside"):
        fitted(data.assign(age=data.age.clip(42, 77).mask(data.index >= 430, 20)), fixed=fixed)


def test_five_distinct_values_resample_without_cycling():
    data = cohort(decimals=0)
    diagnostics = (
        fitted(data.assign(marker=data.marker.clip(7, 11))).band(n_resamples=256).diagnostics
    )
    assert (diagnostics.fits, diagnostics.highs) == (256 * 91, 0)


def test_thousands_of_fits_to_a_floor_of_exactly_zero_end():
    data = cohort(1, 2500, 3000)
    band = fitted(data.assign(marker=(data.marker - 10).clip(0))).band(
        monotone="none", n_resamples=24
    )
    assert band.diagnostics.highs == 0
    floor = (data.marker <= 10).groupby(data.ill).mean()
    assert band.replicates[:, -1].mean() == pytest.approx(0.05 * floor[0] / floor[1], rel=0.02)


def test_a_threshold_on_a_detection_floor():
    data = cohort()
    with pytest.warns(AnalysisWarning, match="tied on the threshold"):
        row = fitted(data.assign(marker=data.marker.clip(9)), "marker ~ sex").at(0.9).iloc[0]
    assert row.tied > 0.5
    assert row.lower < row.specificity - 0.02 < row.specificity + 0.02 < row.upper < row.tied


@pytest.mark.parametrize("interval", ["wald", "logit"])
def test_perfect_separation(interval):
    roc = fitted(cohort(shift=50))
    table, band, area = (
        roc.at(LEVELS, interval=interval),
        roc.band(LEVELS).table,
        roc.auc(n_resamples=20),
    )
    assert (table.specificity == 1).all()
    assert (table.lower <= stats.binomtest(350, 350).proportion_ci().low + 1e-12).all()
    assert area.estimate[0] == pytest.approx(1, abs=1e-12)
    for each in (table, band, area):
        assert (each.lower < 1).all()
        assert (each.upper == 1).all()


def test_missing_codes_are_refused_until_declared():
    data = cohort()
    data.loc[[1, 200], "age"] = -999
    with pytest.raises(InputError, match=r"missing=\[-999\]"):
        fitted(data)
    assert fitted(data, missing=[-999]).dropped.to_numpy().tolist() == [["age", 1, 1, 0]]


def test_spellings_do_not_split_a_group_in_silence():
    data = cohort()
    messy = data.assign(
        sex=data.sex.mask(data.index % 5 == 0, " " + data.sex.str.upper()),
        ill=np.where(data.ill, "Yes ", "no"),
    )
    with pytest.warns(AnalysisWarning, match="keep_case"):
        roc = fitted(messy.rename(columns={"age": " AGE"}))
    pd.testing.assert_frame_equal(roc.coefficients(0.9), fitted(data).coefficients(0.9))
    assert len(fitted(messy, keep_case=True).terms) == 5


def test_a_slip_of_the_keyboard_does_not_make_a_category_in_silence():
    data = cohort()
    with pytest.warns(AnalysisWarning, match="'m.' of 'sex' has 1"):
        fitted(data.assign(sex=data.sex.mask(data.index == 0, "m.")))


STUDIES = [
    ("caret_psa.csv", "marker1 ~ age", {"status": "status", "cluster": "id"}),
    ("coimbra_breast.xlsx", "Glucose ~ Age + BMI", {"status": "Classification", "case": 2}),
    ("debernardi_urine.csv", "LYVE1 ~ age + sex + creatinine", {"status": "diagnosis", "case": 3}),
    ("dmd_carriers.csv", "CK ~ AGE", {"status": "carrier"}),
    (
        "hcv.csv",
        "ALP ~ Age + Sex",
        {"status": "Category", "case": ["1=Hepatitis", "2=Fibrosis", "3=Cirrhosis"]},
    ),
    ("nhanes_2017_2018.csv", "hba1c ~ age + sex + race", {"status": "diabetes"}),
    ("nhanes_2017_2018.csv", "cadmium ~ age", {"status": "smoked_5d", "fixed": "specificity"}),
    ("nnhs_audiology.csv", "y1 ~ currage + gender", {"status": "d", "cluster": "id"}),
    ("simulated.csv", "marker ~ z1 + z2", {"status": "status"}),
    ("wieand_pancreas.csv", "ca199 ~ 1", {"status": "status"}),
]


@needs_shared
@pytest.mark.parametrize(("name", "formula", "options"), STUDIES, ids=[each[1] for each in STUDIES])
def test_real_studies_run_as_they_are_and_hardly_need_highs(name, formula, options):
    band = jcaroc.fit(formula, jcaroc.read_table(SHARED / "data" / name), **options).band(
        n_resamples=256
    )
    assert band.diagnostics.highs < 0.001 * band.diagnostics.fits
    assert band.table.notna().all(axis=None)


def test_the_shipped_band_hardly_needs_highs():
    roc = jcaroc.fit(
        "hba1c ~ age + sex + race + bmi", jcaroc.datasets.nhanes_diabetes(), status="diabetes"
    )
    diagnostics = roc.band().diagnostics
    assert diagnostics.fits == 182_000
    assert diagnostics.highs < 182


@needs_shared
def test_the_hard_cases_in_real_studies():
    with pytest.warns(AnalysisWarning, match='direction="lower"'):
        jcaroc.fit("marker2 ~ age", study("caret_psa.csv"), status="status")
    with pytest.raises(InputError, match="'UCL' of 'sample_origin' has no cases"):
        jcaroc.fit(
            "LYVE1 ~ sample_origin", study("debernardi_urine.csv"), status="diagnosis", case=3
        )
    with pytest.warns(AnalysisWarning, match="26 of the 75 cases"):
        jcaroc.fit("CK ~ AGE", study("dmd_carriers.csv"), status="carrier")
    with pytest.warns(AnalysisWarning, match="tied on the threshold"):
        jcaroc.fit("cadmium ~ 1", study("nhanes_2017_2018.csv"), status="smoked_5d").at(0.99)
    hcv = jcaroc.fit("ALP ~ Age", study("hcv.csv"), **STUDIES[4][2])
    assert hcv.dropped.to_numpy().tolist() == [["ALP", 18, 0, 0]]

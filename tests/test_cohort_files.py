"""Cohorts as their files have them: each is read rightly, or its user is told the true cause."""

import numpy as np
import pandas as pd
import pytest
from helpers import codes, command
from pandas.testing import assert_frame_equal

import jcaroc
from jcaroc import InputError

FIVE = {"status": "event", "time": "years", "horizon": 5}
CUT = jcaroc.Rule.from_cutoff("m", 5.5)


def followed(n=600, seed=0, longest=12):
    rng = np.random.default_rng(seed)
    age, z = rng.integers(40, 80, n), rng.normal(size=n)
    onset, end = rng.exponential(np.exp(-z) / 0.07), rng.uniform(0, longest, n)
    columns = {"id": range(n), "age": age, "m": (5 + z).round(2), "years": np.minimum(onset, end)}
    return pd.DataFrame(columns | {"event": 1 * (onset <= end)})


def fit(data, formula="m ~ 1", **options):
    return jcaroc.fit(formula, data, **FIVE | options)


def sizes(roc):
    return roc.n_cases, roc.n_controls, roc.n_lost


def with_dates(data):
    entry = pd.Timestamp("2010-01-01") + pd.to_timedelta(data.index % 1461, "D")
    days = pd.to_timedelta((365.25 * data.years).round(), "D")
    return data.assign(entry=entry, exit=entry + days, days=days)


@pytest.mark.parametrize("written", [None, "%Y-%m-%d", "%d/%m/%Y"])
def test_a_time_may_be_one_column_of_dates_less_another(written):
    data = with_dates(followed())
    expected = CUT.evaluate(data, status="event", time="days", horizon="5 years")
    if written:
        data = data.assign(
            entry=data.entry.dt.strftime(written), exit=data.exit.dt.strftime(written)
        )
    data = data.rename(columns={"exit": "last-seen on"})
    for time in "last-seen on - entry", "`last-seen on`-Entry":
        assert_frame_equal(
            CUT.evaluate(data, status="event", time=time, horizon="5 years"), expected
        )


def test_the_command_takes_two_columns_and_the_entry_may_predict_loss(tmp_path):
    with_dates(followed()).to_csv(tmp_path / "cohort.csv", index=False)
    flags = "--status", "event", "--time", "exit - entry", "--horizon", "5 years", "--resamples", 20
    code, out, err = command(
        "analyze", tmp_path / "cohort.csv", "--formula", "m ~ age", *flags, "--dropout", "entry"
    )
    assert code == 0, err
    assert f"{fit(followed()).n_cases} cases" in out


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"time": "entry - exit"}, "negative"),
        ({"time": "exit - age"}, "both be dates"),
        ({"time": "exit - entri"}, "'entri'"),
        ({"time": "exit"}, r'time="exit - entry"'),
        ({"dropout": "exit"}, "known at the start"),
        ({"formula": "m ~ exit"}, "not known at the start"),
    ],
)
def test_what_two_columns_cannot_be(options, message):
    with pytest.raises(InputError, match=message):
        fit(with_dates(followed()), **{"time": "exit - entry", "horizon": "5 years"} | options)


@pytest.mark.parametrize("kind", [np.float64, np.float32])
def test_the_rounding_of_a_subtraction_moves_nobody_past_the_horizon_or_a_tie(kind):
    data = followed().assign(
        years=lambda d: np.ceil(d.years), entry=lambda d: 59 + d.index % 50 / 10
    )
    data["exit"] = (data.entry + data.years).round(1)
    expected = CUT.evaluate(data, **FIVE)
    made = data.assign(years=data.exit.astype(kind) - data.entry.astype(kind))
    assert (made.years != data.years).any()
    assert_frame_equal(CUT.evaluate(made, **FIVE), expected)
    assert_frame_equal(CUT.evaluate(data, **FIVE | {"time": "exit - entry"}), expected)


def ending_after(months):
    data = with_dates(followed(2000, longest=1e6))
    last = data.entry + pd.DateOffset(months=months)
    return data.assign(exit=data.exit.clip(upper=last), event=data.event * (data.exit <= last))


@pytest.mark.parametrize(("months", "horizon"), [(12, "1 year"), (24, "2 years"), (6, "6 months")])
def test_people_followed_to_their_anniversary_are_not_lost(months, horizon):
    roc = fit(ending_after(months), time="exit - entry", horizon=horizon)
    assert (roc.n_lost, roc.warnings) == (0, [])


def test_plain_numbers_that_end_just_short_of_the_horizon_are_warned_of():
    data = ending_after(12).assign(years=lambda d: (d.exit - d.entry).dt.days / 365.25)
    (note,) = fit(data, horizon=1).warnings
    assert note.code == "lost_just_before_horizon"
    assert "horizon=0.9993" in note
    assert fit(data, horizon=0.9993).n_lost == 0
    assert not fit(followed(20_000)).warnings


@pytest.mark.parametrize(
    "name",
    [
        "CNSR",
        "PFS_CNSR",
        "event_cnsr",
        "alive",
        "isAlive",
        "survived5",
        "lost",
        "event_free",
        "no event",
    ],
)
def test_a_status_whose_name_says_that_one_is_no_event_is_warned_of(name):
    data = followed().assign(**{name: lambda d: 1 - d.event})
    (note,) = fit(data, status=name).warnings[:1]
    assert note.code == "status_may_be_reversed"
    assert "case=0 (--case 0)" in note
    assert "loss_depends" not in codes(fit(data, status=name))
    assert sizes(fit(data, status=name, case=0)) == sizes(fit(data))
    assert not fit(data, status=name, case=0).warnings
    assert "status_may_be_reversed" in codes(jcaroc.fit("m ~ 1", data, status=name))


@pytest.mark.parametrize(
    "name",
    [
        "dead",
        "survival_status",
        "case_control",
        "dead_or_alive",
        "node",
        "Death (yes/no)",
        "Non-Hodgkin lymphoma",
        "Relapse-free survival",
        "abnormal",
        "not_alive",
    ],
)
def test_other_names_of_a_status_raise_nothing(name):
    assert not fit(followed().rename(columns={"event": name}), status=name).warnings


@pytest.mark.parametrize(("event", "who"), [(0, "censored"), (1, "with the event")])
def test_a_time_for_one_ending_alone_is_refused(event, who):
    data = followed()
    with pytest.raises(InputError, match=f"'years' is missing for all .* {who}"):
        fit(data.assign(years=data.years.mask(data.event == event)))
    zeros = data.assign(years=data.years.mask(data.event == event, 0))
    assert "time_missing_by_status" in codes(fit(zeros))


def test_a_time_that_most_of_one_ending_lack_is_warned_of_and_random_gaps_are_not():
    data = followed()
    partly = data.assign(years=data.years.mask((data.event == 0) & (data.id % 3 > 0)))
    assert "time_missing_by_status" in codes(fit(partly))
    assert "loss_depends" not in codes(fit(partly))
    assert codes(fit(data.assign(years=data.years.mask(data.id % 3 > 0)))) == ["rows_dropped"]


def test_a_cause_that_is_blank_for_the_living_is_warned_of_and_can_be_declared():
    data, causes = (
        followed().assign(event=lambda d: d.event * (1 + d.id % 2)),
        {"case": 1, "competing": 2},
    )
    blank = data.assign(event=data.event.where(data.event > 0))
    roc = fit(blank, **causes)
    assert codes(roc) == ["blank_status", "rows_dropped"]
    assert 'control=""' in roc.warnings[0]
    assert_frame_equal(
        CUT.evaluate(blank, **FIVE, **causes, control=""), CUT.evaluate(data, **FIVE, **causes)
    )
    assert not fit(blank, **causes, control="").warnings
    assert codes(fit(data.assign(event=data.event.mask(data.id % 9 == 0)), **causes)) == [
        "rows_dropped"
    ]
    plain = jcaroc.fit("m ~ 1", blank, status="event", case=[1, 2], control="")
    assert plain.n_controls == (data.event == 0).sum()


def a_row_a_year(data):
    rows = data.loc[data.index.repeat(np.ceil(data.years))].reset_index(drop=True)
    start = rows.groupby("id").cumcount()
    stop = np.minimum(start + 1, rows.years)
    return rows.assign(start=start, years=stop, event=rows.event * (stop == rows.years))


@pytest.mark.parametrize(
    "options", [{"cluster": "id"}, {"time": "years - start", "horizon": 0.5}, {}]
)
def test_rows_for_each_period_of_a_person_are_warned_of(options):
    rows = a_row_a_year(followed())
    if "cluster" in options:
        rows = rows.sample(frac=1, random_state=0).assign(m=lambda d: d.m + d.start / 100)
    assert codes(fit(rows, **options)) == ["rows_for_periods"]


def test_neither_visits_nor_centres_nor_sorted_rows_are_taken_for_periods():
    data = followed()
    visits = pd.concat([data.assign(years=data.years + each) for each in range(3)]).sort_values(
        "id"
    )
    assert "rows_for_periods" not in codes(fit(visits, cluster="id")) + codes(fit(visits))
    assert "rows_for_periods" not in codes(fit(data, cluster="age"))
    assert "rows_for_periods" not in codes(
        fit(followed(3000, longest=0.5).eval("m = event"), horizon=0.3)
    )
    assert "rows_for_periods" not in codes(
        fit(data.assign(m=1 * (data.m > 5)).sort_values(["event", "years"]))
    )


@pytest.mark.parametrize("fixed", ["sensitivity", "specificity"])
@pytest.mark.parametrize("formula", ["m ~ 1", "m ~ age"])
def test_a_horizon_with_next_to_nobody_on_one_side_is_named_as_the_cause(formula, fixed):
    data = followed()
    for horizon, remedy in (
        (data.years.max() - 1e-3, "earlier"),
        (data.years[data.event == 1].min(), "later"),
    ):
        with pytest.raises(InputError, match=f"Choose an? {remedy} horizon") as error:
            fit(data, formula, horizon=horizon, fixed=fixed).at(0.5, n_resamples=50)
        assert "Merge" not in str(error.value)


def test_a_centre_that_ends_early_gets_blanks_and_the_others_their_own_measures(tmp_path):
    data = followed().assign(site=lambda d: np.where(d.id % 4, "A", "B"))
    data.loc[(data.site == "B") & (data.years > 3), ["years", "event"]] = 3, 0
    found = CUT.evaluate(data, by="site", prevalence="sample", **FIVE)
    expected = CUT.evaluate(data[data.site == "A"], prevalence="sample", **FIVE)
    assert_frame_equal(found.loc["A"].drop(columns="site"), expected)
    assert found.loc["B"].estimate.isna().all()
    assert "Where site is 'B': Nobody was followed" in found.attrs["warnings"][-1]
    assert "site = B" in CUT.report(tmp_path / "r.html", data, by="site", **FIVE).html


def test_a_rules_horizon_is_compared_in_its_unit(tmp_path):
    data = with_dates(followed()).assign(
        months=lambda d: 12 * d.years, t=lambda d: d.years, u=lambda d: 12 * d.years
    )

    def notes(fitted_at, judged_at):
        fit(data, time=fitted_at[0], horizon=fitted_at[1]).rule(0.8).save(tmp_path / "rule.json")
        how = {"status": "event", "time": judged_at[0], "horizon": judged_at[1]}
        found = jcaroc.Rule.load(tmp_path / "rule.json").evaluate(data, **how)
        return " ".join(each for each in found.attrs["warnings"] if each.code == "other_horizon")

    for same in ("days", "60 months"), ("days", "1826 days"), ("years", 5), ("months", 60):
        assert not notes(("days", "5 years"), same) + notes(("years", 5), same)
    assert not notes(("t", 5), ("t", 5))
    assert "horizon=60 " in notes(("years", 5), ("months", 5))
    assert "unit" in notes(("t", 5), ("u", 5))
    assert "in the unit of 'u'" in notes(("t", 5), ("u", 60))
    assert notes(("days", "5 years"), ("days", "4 years"))

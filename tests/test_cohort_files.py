"""Cohorts as their files have them: each is read rightly, or its user is told the true cause."""

import numpy as np
import pandas as pd
import pytest
from advice import advice, flags
from helpers import codes, command
from pandas.testing import assert_frame_equal, assert_series_equal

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
def test_a_status_whose_name_says_that_one_is_no_event_is_refused(name):
    data = followed().assign(**{name: lambda d: 1 - d.event})
    reverse, confirm = advice(fit, data, status=name)
    assert sizes(fit(data, status=name, **reverse)) == sizes(fit(data))
    assert not fit(data, status=name, **reverse).warnings
    data[name] = data.event
    assert sizes(fit(data, status=name, **confirm)) == sizes(fit(data))
    assert advice(jcaroc.fit, "m ~ 1", data, status=name) == [{"case": 0}, {"case": 1}]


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
    as_is = advice(fit, zeros)[-1]
    assert as_is == {"time": "I(years)"}
    if event:
        assert fit(zeros, **as_is).n_cases == data.event.sum()


def judged(data, **options):
    return CUT.evaluate(data, prevalence="sample", **FIVE | options).estimate


@pytest.mark.parametrize("gap", [np.nan, 0])
def test_the_censored_may_have_their_time_in_another_column(gap):
    data = followed()
    split = data.assign(years=data.years.mask(data.event == 0, gap))
    split["COLUMN"] = data.years.mask(data.event == 1, data.years / 2)
    time, *rest = advice(fit, split)
    assert_series_equal(judged(split, **time, **rest[0] if rest else {}), judged(data))


def test_a_time_that_most_of_one_ending_lack_is_refused_and_random_gaps_are_not():
    data = followed(6000)
    partly = data.assign(years=data.years.mask((data.event == 0) & (data.id % 3 > 0)))
    elsewhere, missing, weighted = advice(fit, partly)
    assert_series_equal(judged(partly.assign(COLUMN=data.years), **elsewhere), judged(data))
    assert judged(partly, **missing, **weighted).ppv == pytest.approx(judged(data).ppv, abs=0.02)
    assert codes(fit(data.assign(years=data.years.mask(data.id % 3 > 0)))) == ["rows_dropped"]


def test_a_cause_that_is_blank_for_the_living_is_refused_until_it_is_declared():
    data = followed().assign(event=lambda d: d.event * (1 + d.id % 2))
    causes = {"case": 1, "competing": 2}
    blank = data.assign(event=data.event.where((data.event > 0) | (data.id % 9 == 0)))
    no_event, unknown = advice(fit, blank, **causes)
    assert_series_equal(judged(blank, **causes, **no_event), judged(data, **causes))
    assert not fit(blank, **causes, **no_event).warnings
    assert fit(blank, **causes, **unknown, adapt=False).n_dropped == blank.event.isna().sum()
    spelt = blank.astype({"event": object}).fillna("UNK")
    assert fit(spelt, **causes, missing="UNK", adapt=False).n_dropped == blank.event.isna().sum()
    assert codes(fit(data.assign(event=data.event.mask(data.id % 9 == 0)), **causes)) == [
        "rows_dropped"
    ]
    plain = jcaroc.fit("m ~ 1", blank, status="event", case=[1, 2], control=[0, ""])
    assert plain.n_controls == (data.event == 0).sum()


def closed_in_2020():
    data, close = with_dates(followed(longest=1e6)), pd.Timestamp("2020-12-31")
    data["entry"] += pd.to_timedelta(data.index % 7 * 365, "D")
    data["exit"] = data.entry + data.days.clip(upper=pd.Timedelta(days=5000))
    return data.assign(exit=data.exit.clip(upper=close), event=data.event * (data.exit <= close))


DATED = {"time": "exit - entry", "horizon": "5 years"}


@pytest.mark.parametrize("end", ["9999-12-31", "31/12/2999", "2099-01-01"])
def test_an_end_that_has_not_come_is_refused_until_the_close_is_given(end):
    data = closed_in_2020()
    written = data.exit.dt.strftime("%d/%m/%Y" if "/" in end else "%Y-%m-%d")
    still_open = data.assign(exit=written.mask(data.event == 0, end))
    closed, as_is = advice(fit, still_open, **DATED)
    closed["time"] = closed["time"].replace("DATE", "2020-12-31")
    assert_series_equal(judged(still_open, **DATED | closed), judged(data, **DATED))
    assert fit(still_open, **DATED | as_is).n_lost == 0 < fit(data, **DATED).n_lost
    with pytest.raises(InputError, match="has a later event"):
        fit(still_open, **DATED | {"time": "until(exit, 2019-12-31) - entry"})


def test_an_open_end_is_refused_as_a_spreadsheets_number_of_the_day_too():
    data, origin = closed_in_2020(), pd.Timestamp("1899-12-30")
    serials = data.assign(entry=(data.entry - origin).dt.days, exit=(data.exit - origin).dt.days)
    still_open = serials.assign(exit=serials.exit.mask(data.event == 0, 2_958_465))
    in_days = {"time": "exit - entry", "horizon": 1826}
    closed, as_is = advice(fit, still_open, **in_days)
    closed["time"] = closed["time"].replace("CLOSE", "44196")
    assert_series_equal(judged(still_open, **in_days | closed), judged(serials, **in_days))
    assert fit(still_open, **in_days | as_is).n_lost == 0


def test_a_blank_end_may_be_closed_too_and_shifted_dates_are_no_future(tmp_path):
    data = closed_in_2020()
    data.assign(exit=data.exit.mask(data.event == 0)).to_csv(tmp_path / "a.csv", index=False)
    line = "analyze", tmp_path / "a.csv", "--formula", "m ~ 1", "--status", "event"
    line += "--horizon", "5 years", "--resamples", 20
    ((flag, time),) = flags(command(*line, "--time", "exit - entry")[2])
    out = command(*line, flag, time.replace("COLUMN", "2020-12-31"))[1]
    assert f"{fit(data, **DATED).n_controls} controls" in out
    shift = pd.Timedelta(days=50_000)
    hidden = data.assign(entry=data.entry + shift, exit=data.exit + shift)
    assert_series_equal(judged(hidden, **DATED), judged(data, **DATED))


def a_row_a_year(data):
    rows = data.loc[data.index.repeat(np.ceil(data.years))].reset_index(drop=True)
    start = rows.groupby("id").cumcount()
    stop = np.minimum(start + 1, rows.years)
    return rows.assign(start=start, years=stop, event=rows.event * (stop == rows.years))


@pytest.mark.parametrize(
    "options", [{"cluster": "id"}, {"time": "years - start", "horizon": 0.5}, {}]
)
def test_rows_for_each_period_of_a_person_are_refused_until_they_are_joined(options):
    data = followed()
    rows = a_row_a_year(data)
    if "cluster" in options:
        rows = rows.sample(frac=1, random_state=0).assign(m=lambda d: d.m + d.start / 100)
    joined, as_is = advice(fit, rows, **options)
    expected = judged(data, horizon=options.get("horizon", 5))
    assert_series_equal(judged(rows, **options | joined | {"cluster": "id"}), expected)
    assert sum(sizes(fit(rows, **options | as_is))) == len(rows)


def test_joined_periods_end_at_the_first_event_and_serve_a_panel():
    data = followed().assign(other=lambda d: d.m.mask(d.id % 7 == 0) + d.id % 3)
    rows = a_row_a_year(data)
    after = rows[rows.event == 1].assign(start=lambda d: d.years, years=20, event=0, m=0)
    rows, joined = pd.concat([after, rows]), {"time": "last(years) - start", "cluster": "id"}
    assert sizes(fit(rows, **joined)) == sizes(fit(data))
    ours, theirs = (
        jcaroc.screen(["m", "other"], "age", table, **FIVE | how).auc(n_resamples=20).estimate
        for table, how in ((rows, joined), (data, {}))
    )
    np.testing.assert_allclose(ours, theirs)
    with pytest.raises(InputError, match="cluster="):
        fit(rows, time="last(years)")


def test_neither_visits_nor_centres_nor_sorted_rows_are_taken_for_periods():
    data = followed()
    visits = pd.concat([data.assign(years=data.years + each) for each in range(3)]).sort_values(
        "id"
    )
    assert sum(sizes(fit(visits, cluster="id"))) == sum(sizes(fit(visits))) == 1800
    assert sum(sizes(fit(data, cluster="age"))) == 600
    assert sum(sizes(fit(followed(3000, longest=0.5).eval("m = event"), horizon=0.3))) == 3000
    assert sum(sizes(fit(data.assign(m=1 * (data.m > 5)).sort_values(["event", "years"])))) == 600
    rows = a_row_a_year(data).assign(is_last=lambda d: d.id != d.id.shift(-1))
    assert sizes(fit(rows, subset="is_last")) == sizes(fit(data))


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

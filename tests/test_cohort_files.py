"""Cohorts as their files have them: each is read rightly, or its user is told the true cause."""

import numpy as np
import pandas as pd
import pytest
from helpers import command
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

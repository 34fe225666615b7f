"""Data for the tests, and oracles that share no code with the package."""

import contextlib
import io
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import orth
from scipy.optimize import linprog
from scipy.stats import binomtest

import jcaroc
from jcaroc.cli.main import main
from jcaroc.design.draws import Draws
from jcaroc.model.base import solution_of

ROOT = Path(__file__).parents[1]
SHARED = ROOT.parent / "shared"

# The device's kernels compile for seconds, so `make quick` leaves their route out.
ROUTES = ["cpu", pytest.param("device", marks=pytest.mark.slow)]

needs_shared = pytest.mark.skipif(
    not SHARED.is_dir(), reason="the real studies in ../shared are absent"
)


def study(name):
    return reference(name) if name == "simulated.csv" else pd.read_csv(SHARED / "data" / name)


def reference(name):
    return pd.read_csv(ROOT / "tests" / "reference" / name)


def check_loss(x, y, weights, quantile, coefficients):
    residual = y - x @ coefficients
    return weights @ (residual * (quantile - (residual < 0)))


def highs(x, y, weights, quantile):
    """The coefficients, as the multipliers of the dual linear program."""
    bounds = np.column_stack([(quantile - 1) * weights, quantile * weights])
    result = linprog(-y, A_eq=x.T, b_eq=np.zeros(x.shape[1]), bounds=bounds, method="highs")
    assert result.success
    return -result.eqlin.marginals


def cohort(seed=0, cases=150, controls=350, shift=1.5, decimals=None):
    """A marker that rises with disease, age and sex, at three sites."""
    rng = np.random.default_rng(seed)
    n = cases + controls
    data = pd.DataFrame(
        {
            "ill": (np.arange(n) < cases).astype(int),
            "age": rng.integers(40, 80, n),
            "sex": rng.choice(["f", "m"], n),
            "site": rng.choice(["north", "south", "west"], n),
        }
    )
    marker = 5 + shift * data.ill + data.age / 20 + 0.5 * (data.sex == "m") + rng.normal(size=n)
    return data.assign(marker=marker if decimals is None else marker.round(decimals))


def expanded(rows, columns):
    """A row a person, from rows that end in their number."""
    table = pd.DataFrame(rows, columns=[*columns, "n"])
    return table.loc[table.index.repeat(table.n)].reset_index(drop=True)


def design(data):
    return np.column_stack([np.ones(len(data)), data.age, data.sex == "m"]).astype(float)


def plain_estimate(data, weights, coefficients, level, ties="split"):
    """The specificity by its definition, for `marker ~ age + sex`."""
    residual = data.marker.to_numpy() - design(data) @ coefficients
    ill, on = data.ill.to_numpy() == 1, np.abs(residual) < 1e-10

    def share(rows, group):
        return weights[rows & group].sum() / weights[group].sum()

    split = np.clip((level - share((residual > 0) & ~on, ill)) / max(share(on, ill), 1e-15), 0, 1)
    positive = {"split": split, "optimistic": 0, "conservative": 1}[ties]
    return share((residual < 0) & ~on, ~ill) + (1 - positive) * share(on, ~ill)


def kaplan_meier_weights(data, weight, horizon=5):
    """By the definition, one time at a time. Events come before losses."""
    time, is_censored = data.years.to_numpy(), (data.end == "censored").to_numpy()
    weights = weight * ~(is_censored & (time <= horizon))
    for each in np.unique(time[is_censored & (time <= horizon)]):
        stayed = weight[time > each].sum()
        weights = np.where(
            time > each,
            weights * (1 + weight[is_censored & (time == each)].sum() / stayed),
            weights,
        )
    return weights


def fitted(data=None, formula="marker ~ age + sex", **options):
    return jcaroc.fit(formula, cohort() if data is None else data, status="ill", **options)


def resample_weights(roc, count, scheme="multinomial", seed=0, attempts=0):
    """Each row's weight in the first replicates, (count, rows)."""
    unit, units = solution_of(roc).design.everybody.unit, solution_of(roc).design.units
    labels = np.column_stack([np.arange(count), np.zeros(count, int) + attempts])
    return Draws(units, seed, scheme).draw(labels)[:, unit].astype(float)


def consistent_with(hits, trials, lowest, highest):
    """Whether one-sided binomial tests at 1% allow a rate between `lowest` and `highest`."""
    too_few = binomtest(hits, trials, lowest, alternative="less").pvalue < 0.01
    return not too_few and binomtest(hits, trials, highest, alternative="greater").pvalue >= 0.01


def run_r(script, folder):
    """What an R script prints. The test is skipped if R or a package of the script is absent."""
    if not shutil.which("Rscript"):
        pytest.skip("R is absent")
    (folder / "script.R").write_text(script)
    run = subprocess.run(["Rscript", "script.R"], cwd=folder, capture_output=True, text=True)
    if "no package called" in run.stderr:
        pytest.skip(run.stderr)
    assert run.returncode == 0, run.stderr
    return run.stdout


def command(*arguments):
    """Run a command in this process. Returns its exit code, output and errors."""
    out, err = io.TextIOWrapper(io.BytesIO(), "utf-8", write_through=True), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        code = main([str(each) for each in arguments])
    return code, out.buffer.getvalue().decode(), err.getvalue()


def start(*arguments, env=None, **options):
    """Start Python in its own process."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    line = [sys.executable, *map(str, arguments)]
    return subprocess.Popen(line, env=os.environ | (env or {}), **pipes, **options)


def finish(process, code=0, stdin=None):
    with process:
        try:
            out, err = process.communicate(stdin, timeout=400)
        finally:
            process.kill()
    assert process.returncode == code, err
    return out, err


def wait_for_part(folder, process):
    """Wait until a running process has stored some of its work."""
    deadline = time.monotonic() + 300
    while not list(Path(folder).rglob("*.npz")):
        assert process.poll() is None, process.communicate()
        assert time.monotonic() < deadline
        time.sleep(0.02)


def same_span(first, second):
    """Whether two sets of columns span one space."""
    ours, theirs = (
        orth(each / np.maximum(np.linalg.norm(each, axis=0), 1e-300), rcond=1e-10)
        for each in (first, second)
    )
    return ours.shape == theirs.shape and np.allclose(ours @ (ours.T @ theirs), theirs, atol=1e-6)


def codes(result):
    """The codes of a result's warnings."""
    notes = result.attrs["warnings"] if isinstance(result, pd.DataFrame) else result.warnings
    return [each.code for each in notes]

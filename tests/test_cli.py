"""The commands, their outputs, and the package as it is installed."""

import csv
import json
import os
import shutil
import subprocess
import sys
import sysconfig

import pandas as pd
import pytest
from helpers import ROOT, cohort, command, finish, fitted, start

import jcaroc

MODEL = ["--marker", "marker", "--covariates", "age", "sex", "--status", "ill", "--resamples", 200]


@pytest.fixture
def study(tmp_path):
    data = cohort()
    data.assign(age=data.age.mask(data.index == 3), other=data.marker.round()).to_csv(
        tmp_path / "study.csv", index=False
    )
    return tmp_path / "study.csv"


def test_analyze_writes_what_the_library_computes(study, tmp_path):
    (tmp_path / "people.csv").write_text("profile,age,sex\nyoung,50,f\n")
    extras = [
        "--figures",
        "svg",
        "png",
        "pdf",
        "--save-rule",
        tmp_path / "rule.json",
        "--subgroups",
        tmp_path / "people.csv",
        "--subgroup-bands",
        "--partial-area",
        0,
        0.5,
    ]
    code, out, err = command(
        "analyze", study, *MODEL, "--levels", 0.9, 0.8, "--json", "--out", tmp_path / "out", *extras
    )
    results, roc = json.loads(out), fitted(jcaroc.read_table(study))
    assert code == 0
    assert results == json.loads((tmp_path / "out" / "results.json").read_text())
    assert [results[name] for name in ("format_version", "n_cases", "n_controls", "n_dropped")] == [
        1,
        149,
        350,
        1,
    ]
    assert results["points"] == roc.at([0.9, 0.8], n_resamples=200).to_dict("records")
    assert results["band"] == roc.band(n_resamples=200).table.to_dict("records")
    assert (
        results["subgroups"][0]["specificity"]
        == roc.subgroups({"age": 50, "sex": "f"}, 0.9, n_resamples=2).specificity[0]
    )
    (band,) = roc.subgroup_bands({"age": 50, "sex": "f"}, n_resamples=200)
    listed = pd.read_csv(tmp_path / "out" / "subgroup_bands.csv")
    pd.testing.assert_frame_equal(listed[band.table.columns], band.table)
    assert (listed.given_profile[0], listed.profile[0]) == ("young", 0)
    assert (tmp_path / "out" / "figures" / "subgroup-1.svg").exists()
    assert results["areas"][3]["estimate"] == roc.auc((0, 0.5), n_resamples=200).estimate[0]
    assert "dropped" in results["warnings"][0]
    assert "Warning: 1 row was dropped" in err
    assert jcaroc.Rule.load(tmp_path / "rule.json").coefficients.equals(roc.rule(0.9).coefficients)
    for name, mark in (("svg", b"<?xml"), ("png", b"\x89PNG"), ("pdf", b"%PDF")):
        assert (tmp_path / "out" / "figures" / f"band.{name}").read_bytes().startswith(mark)
    assert pd.read_csv(tmp_path / "out" / "dropped.csv").to_numpy().tolist() == [["age", 1, 0, 0]]


def test_compare(study, tmp_path):
    flags = ["--partial-area", 0, 0.5, "--checkpoint", tmp_path / "kept", "--out", tmp_path / "out"]
    code, out, _ = command("compare", study, *MODEL, *flags)
    results = json.loads((tmp_path / "out" / "results.json").read_text())
    assert code == 0
    assert results["settings"]["formulas"] == ["marker ~ 1", "marker ~ age + sex"]
    assert f"{results['areas'][0]['difference']:+.3f}" in out
    assert "data:image/svg+xml" in (tmp_path / "out" / "report.html").read_text()
    pair = jcaroc.compare(results["settings"]["formulas"], jcaroc.read_table(study), status="ill")
    assert results["areas"][1]["se"] == pair.auc((0, 0.5), n_resamples=200).se[0]
    assert results["band"] == pair.band(n_resamples=200).table.to_dict("records")
    assert "sensitivity 0% to 50%" in out


def test_apply_prints_its_evaluation_as_json(study, tmp_path):
    rule = fitted().rule(0.9)
    rule.save(tmp_path / "rule.json")
    line = ["apply", tmp_path / "rule.json", study, "--incomplete", "blank", "--json"]
    results = json.loads(command(*line, "--status", "ill", "--out", tmp_path / "calls.csv")[1])
    expected = rule.evaluate(jcaroc.read_table(study), status="ill")
    assert results["measures"] == expected.to_dict("records")
    assert any("dropped" in note for note in results["warnings"])
    assert len(pd.read_csv(tmp_path / "calls.csv")) == 500
    assert "needs --status" in command(*line)[2]


def test_simulate_takes_a_users_scenario_and_plans(tmp_path):
    (tmp_path / "mine.py").write_text("import jcaroc\nmine = jcaroc.simulate.SCENARIOS['strong']\n")
    line = [
        "simulate",
        "--scenarios",
        f"{tmp_path / 'mine.py'}:mine",
        "--levels",
        0.5,
        "--datasets",
        10,
        "--json",
    ]
    assert json.loads(command(*line, "--sizes", "30/60")[1])["table"][0]["n_controls"] == 60
    plan = json.loads(command(*line, "--required", 0.8, "--controls-per-case", 2)[1])
    assert plan["n_controls"] == 2 * plan["n_cases"]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--levels", 95], "write 0.95"),
        (["--covariates", "sight"], "Did you mean 'site'"),
        (["--resamples", 10**9], "limit"),
        (["--device", "gpu:99"], "no device"),
        (["--partial-area", 80, 100], "from 0 to 1"),
        (["--subgroup-bands", "--json"], "needs the profiles"),
        (
            ["--subgroup-bands", "--json", "--subgroups", "x", "--monotone", "regression"],
            "roc or none",
        ),
        (["--subgroups", ROOT / "examples" / "published_tables.csv"], "In --subgroups"),
        (["--ties", "random"], "invalid choice"),
        (["--sheet", "1"], "not a workbook"),
        (["--case", 7], "not a value"),
        (["--out", os.devnull], "not a folder"),
    ],
)
def test_refused_input_exits_with_2_and_one_message(study, flags, message):
    code, out, err = command("analyze", study, *MODEL, *flags)
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert message in err


def test_a_failed_run_leaves_earlier_results_and_the_input_whole(study, tmp_path, monkeypatch):
    def contents():
        return {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}

    line = ["--formula", "marker ~ 1", "--status", "ill", "--resamples", 200, "--out", tmp_path]
    assert command("analyze", study, *line)[0] == 0
    shutil.copy(study, tmp_path / "points.csv")
    before = contents()
    assert "overwrite the input" in command("analyze", tmp_path / "points.csv", *line)[2]

    written = []

    def fsync(_):
        written.append(1)
        if len(written) == 6:
            raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", fsync)
    assert "No space left" in command("analyze", study, *line, "--seed", 1)[2]
    assert contents() == before


def test_users_text_stays_text(tmp_path):
    name, category = "<script>alert(1)</script>$x_$", '=HYPERLINK("x")'
    cohort().replace({"sex": {"f": category}}).rename(columns={"sex": name}).to_csv(
        tmp_path / "study.csv", index=False
    )
    line = [
        "--marker",
        "marker",
        "--covariates",
        name,
        "--status",
        "ill",
        "--resamples",
        200,
        "--out",
        tmp_path / "out",
    ]
    assert command("analyze", tmp_path / "study.csv", *line)[0] == 0
    for path in [tmp_path / "out" / "report.html", *(tmp_path / "out" / "figures").iterdir()]:
        assert "<script" not in path.read_text()
    assert "$x_$" in (tmp_path / "out" / "figures" / "covariate-1.svg").read_text()
    cells = {
        cell
        for path in (tmp_path / "out").glob("*.csv")
        for row in csv.reader(path.read_text().splitlines())
        for cell in row
    }
    assert f"'{category}" in cells
    assert not any(cell.startswith("=") for cell in cells)


def test_help_imports_nothing_heavy():
    out, imports = finish(start("-X", "importtime", "-m", "jcaroc", "analyze", "--help"))
    assert "--formula" in out
    assert not {line.split("|")[-1].strip() for line in imports.splitlines()} & {
        "jax",
        "numba",
        "pandas",
        "formulaic",
        "optax",
        "numpy",
    }


def test_using_the_library_changes_no_global_setting():
    script = """
import jax, matplotlib, numpy
def settings():
    of_numpy = numpy.geterr(), numpy.get_printoptions(), numpy.random.get_state()[1].tolist()
    return dict(jax.config.values), of_numpy, dict.copy(matplotlib.rcParams)
import optax
before = settings()
import jcaroc, tempfile
[getattr(jcaroc, name) for name in jcaroc.__all__]
with tempfile.TemporaryDirectory() as folder:
    jcaroc.fit_arrays(range(5, 205), range(200)).report(folder + "/report.html", n_resamples=100)
assert settings() == before
"""
    finish(start("-c", script))


def run(*line, **options):
    done = subprocess.run(
        list(map(str, line)), capture_output=True, text=True, check=False, **options
    )
    assert done.returncode == 0, done.stderr
    return done


def test_the_package_installs_from_a_wheel_and_from_git_and_runs_the_demo_elsewhere(tmp_path):
    """The two installs are the same files, so only one pays for compiling. It cannot cache beside them."""
    source = tmp_path / "source"
    shutil.copytree(
        ROOT / "jcaroc", source / "jcaroc", ignore=shutil.ignore_patterns("__pycache__")
    )
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    git = ["git", "-C", source, "-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for step in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "Test"]):
        run(*git, *step)
    pip = [sys.executable, "-m", "pip"]
    run(*pip, "wheel", "--no-deps", "--wheel-dir", tmp_path, source)
    origins = {"wheel": next(tmp_path.glob("*.whl")), "git": f"git+{source.as_uri()}"}
    for name, origin in origins.items():
        run(*pip, "install", "--no-deps", "--no-compile", "--target", tmp_path / name, origin)
    wheel, cloned = (
        {
            path.relative_to(tmp_path / name): path.read_bytes()
            for path in (tmp_path / name / "jcaroc").rglob("*.*")
        }
        for name in origins
    )
    assert wheel == cloned

    # A file where each cache folder would go makes the install read-only, even for root.
    for package in (tmp_path / "git").rglob("__init__.py"):
        (package.parent / "__pycache__").touch()
    # Without `site`, the checkout's own install is out of sight and only its dependencies are found.
    path = os.pathsep.join([str(tmp_path / "git"), sysconfig.get_path("purelib")])
    environment = os.environ | {"PYTHONPATH": path, "XDG_CACHE_HOME": str(tmp_path / "cache")}
    data = (tmp_path / "git" / "jcaroc" / "datasets" / "nhanes_diabetes.csv").read_text()
    line = [
        "analyze",
        "-",
        "--formula",
        "hba1c ~ age + sex + race + bmi",
        "--status",
        "diabetes",
        "--out",
        "demo",
    ]
    done = run(
        sys.executable,
        "-S",
        tmp_path / "git" / "bin" / "jcaroc",
        *line,
        cwd=tmp_path,
        env=environment,
        input=data,
    )
    assert "182,000 exact fits" in done.stdout
    assert "Compiling" in done.stderr
    assert (tmp_path / "demo" / "report.html").stat().st_size > 100_000


def test_compile_fills_the_cache_for_later_commands(study):
    assert "Later runs load it from" in finish(start("-m", "jcaroc", "compile"))[0]
    _, errors = finish(start("-m", "jcaroc", "compare", study, *MODEL[:-1], 20))
    assert "Compiling" not in errors

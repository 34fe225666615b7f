"""Every output says what was added to a model and why, and `--as-specified` adds nothing."""

import html
import json
import re

import numpy as np
import pandas as pd
import pytest
from helpers import command

import jcaroc
from jcaroc.report.figures.gallery import Picture

FEW = {"n_resamples": 100}


@pytest.fixture(autouse=True)
def _draw_nothing(monkeypatch):
    monkeypatch.setattr(Picture, "svg", b"")


def curved():
    """Both markers fall and rise again with age."""
    rng = np.random.default_rng(0)
    ill, age = np.arange(800) % 2, rng.uniform(30, 80, 800)
    mean = 1.5 * ill + ((age - 55) / 12) ** 2
    markers = {name: mean + rng.normal(size=800) for name in ("m", "other")}
    return pd.DataFrame({"ill": ill, "age": age, "side": np.arange(800) // 400, **markers})


def losing():
    """Those with a high marker are lost to follow-up sooner."""
    rng = np.random.default_rng(0)
    m = rng.normal(size=1500)
    event, loss = rng.exponential(8 * np.exp(-m)), rng.exponential(6 * np.exp(-m))
    return pd.DataFrame({"m": m, "ill": 1 * (event < loss), "years": np.minimum(event, loss)})


MAKERS = {
    "analyze": lambda data, **how: jcaroc.fit("m ~ age", data, **how),
    "compare": lambda data, **how: jcaroc.compare(["m ~ age", "other ~ age"], data, **how),
    "groups": lambda data, **how: jcaroc.compare_groups("m ~ age", data, by="side", **how),
    "screen": lambda data, **how: jcaroc.screen(["m", "other"], "age", data, **how),
    "combine": lambda data, **how: jcaroc.combine(["m", "other"], "age", data, **how),
}
COMMANDS = [
    "analyze --marker m",
    "compare --marker m other",
    "screen --markers m other",
    "combine --markers m other",
]


def part(page, pattern):
    return html.unescape(re.search(pattern, page, re.S)[1])


@pytest.mark.parametrize("kind", MAKERS)
def test_an_object_its_results_and_its_page_say_what_was_added(kind, tmp_path):
    data = curved()
    made = MAKERS[kind](data, status="ill")
    assert made.additions
    assert made.at(0.8, **FEW).attrs["additions"] == made.additions
    page = made.report(None, [0.8], **FEW).html
    headline = part(page, r'<p class="answer">(.*?)<div')
    methods = part(page, r"for a manuscript</h2>\s*<p>(.*?)</p>")
    for model, terms, reason in made.additions:
        assert (model, "age" in terms) == ("formula", True)
        for text in (headline, methods, repr(made), html.unescape(made._repr_html_())):
            assert terms in text
            assert text.count(reason) == 1
    exec(part(page, "<pre>(.*?)</pre>"), {"data": data, "path": tmp_path / "again.html"})
    assert (tmp_path / "again.html").read_text("utf-8") == page


@pytest.mark.parametrize("line", COMMANDS)
def test_a_command_says_what_it_added_or_warns_as_specified(line, tmp_path):
    curved().to_csv(path := tmp_path / "study.csv", index=False)
    name, *flags = f"{line} --covariates age --status ill --levels 0.8 --resamples 100".split()
    _, out, errors = command(name, path, *flags, "--out", tmp_path / "out")
    results = json.loads((tmp_path / "out" / "results.json").read_text("utf-8"))
    assert results["additions"]
    for each in results["additions"]:
        assert re.sub(r"\s", "", out).count(re.sub(r"\s", "", each["reason"])) == 1
    assert "--as-specified" in out
    assert "model_fails_check" not in results["warning_codes"], errors
    results = json.loads(command(name, path, *flags, "--as-specified", "--json")[1])
    assert (results["additions"], results["settings"]["adapt"]) == ([], False)
    assert "model_fails_check" in results["warning_codes"]


def test_a_validation_says_what_was_added_to_its_model_of_loss(tmp_path):
    losing().to_csv(path := tmp_path / "cohort.csv", index=False)
    jcaroc.Rule.from_cutoff("m", 0).save(rule := tmp_path / "rule.json")
    line = ["apply", rule, path, *["--status", "ill", "--time", "years", "--horizon", "5"]]
    (added,) = json.loads(command(*line, "--json")[1])["additions"]
    assert added["model"] == "dropout"
    _, out, _ = command(*line, "--report", tmp_path / "page.html")
    assert added["reason"] in " ".join(out.split())
    assert html.unescape((tmp_path / "page.html").read_text("utf-8")).count(added["reason"]) == 2
    results = json.loads(command(*line, "--json", "--as-specified")[1])
    assert results["additions"] == []
    assert "loss_depends" in results["warning_codes"]

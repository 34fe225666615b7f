"""What reports say where it is easy to say something false."""

import json
import pickle

import numpy as np
import pytest
from helpers import codes, cohort, command, fitted
from test_manuscript import run, text_of

import jcaroc
from jcaroc.cli.arguments import build_parser
from jcaroc.report.figures.style import literal

FEW = {"n_resamples": 20}


def analyze(data, folder, *flags):
    data.to_csv(folder / "study.csv", index=False)
    usual = ["--status", "ill", "--resamples", 20, "--out", folder / "out"]
    out, _ = run("analyze", folder / "study.csv", *usual, *flags)
    stored = json.loads((folder / "out/results.json").read_text("utf-8"))
    return " ".join(out.split()), text_of(folder / "out/report.html"), stored


def test_a_grey_result_is_not_counted_as_a_right_call():
    data = cohort(shift=1)
    roc = fitted(data)
    grey, rule = roc.grey_zone(0.9, 0.95, **FEW).rule, roc.rule(0.9)
    calls = grey.classify(data).call[data.ill == 1]
    page = text_of(rule.report(None, data, status="ill", against=grey).html)
    positive, in_zone = (f"{(calls == each).mean():.1%}" for each in ("positive", "grey"))
    ours = f"{rule.classify(data).positive[data.ill == 1].mean():.1%}"
    assert f"Ruling in: cases with a positive result {ours} {positive}" in page
    assert f"Cases in the grey zone 0.0% {in_zone}" in page
    found = jcaroc.compare_rules([rule, grey], data, status="ill").set_index("measure").estimate
    of_controls = grey.classify(data).call[data.ill == 0]
    assert found[:4].to_dict() == pytest.approx(
        {
            "rule_out_sensitivity": (calls != "negative").mean(),
            "rule_out_specificity": (of_controls == "negative").mean(),
            "rule_in_sensitivity": (calls == "positive").mean(),
            "rule_in_specificity": (of_controls != "positive").mean(),
        }
    )


def test_one_method_of_limits_serves_the_whole_page(tmp_path):
    flags = ["--se", "sample", "--interval", "wald", "--required", 0.2, "--prevalence", 0.1]
    data = cohort()
    _, page, _ = analyze(data, tmp_path, "--formula", "marker ~ age", "--levels", 0.9, *flags)
    (row,) = fitted(data, "marker ~ age").at(0.9, se="sample", interval="wald").itertuples()
    assert f"(95% CI {row.lower:.1%} to" in page
    assert f"90% {row.specificity:.1%} {row.lower:.1%}" in page
    assert f"({0.09 / (0.09 + 0.9 * (1 - row.lower)):.1%} to" in page
    assert "The sensitivity is taken as known" in page
    with pytest.raises(jcaroc.InputError, match="grey"):
        fitted(data).report(None, se="sample", grey_zone=(0.9, 0.9))


def test_repeated_samples_are_records_of_clusters_and_not_centres(tmp_path):
    data = cohort().assign(man=lambda d: d.index // 2)
    flags = ["--formula", "marker ~ age", "--cluster", "man", "--levels", 0.8]
    out, page, _ = analyze(data, tmp_path, *flags, "--calibrate", "assured")
    assert "150 case records from 75 clusters and 350 control records from 175" in page
    assert "new clusters of man" in page
    assert "centres" not in page + out


@pytest.mark.parametrize("fixed", ["sensitivity", "specificity"])
def test_janes_and_pepe_are_credited_only_with_their_own_estimate(fixed):
    page = fitted(fixed=fixed).report(None, **FEW).html
    assert ("Janes" in page) == (fixed == "specificity")


def test_a_model_is_extrapolated_only_beyond_the_group_that_it_was_fitted_to():
    data = cohort().assign(other=lambda d: d.marker**2)
    data.loc[data.index[data.ill == 1][:30], "age"] += 60
    (of_cases,) = (each for each in fitted(data).warnings if each.code == "groups_do_not_overlap")
    assert "extrapolated" not in of_cases
    assert "extrapolated" in "".join(fitted(data, fixed="specificity").warnings)
    pair = jcaroc.compare(["marker ~ age", "other ~ age"], data, status="ill")
    assert pair.report(None, **FEW).html.count("outside the controls") == 1


def test_a_small_studys_warning_is_on_the_page_and_comes_again():
    roc = fitted(cohort(controls=12))
    (small,) = (each for each in fitted(cohort(controls=12)).auc(**FEW).attrs["warnings"])
    assert small in text_of(roc.report(None, **FEW).html)
    assert "small_sample" in codes(roc.auc(**FEW))


def test_a_cut_offs_subgroups_keep_their_letter_case(tmp_path):
    data = cohort().assign(site=lambda d: np.where(d.index % 2, "aa", "Aa"))
    flags = ["--marker", "marker", "--keep-case", "--cutoff", 9, "--by", "site"]
    out, _, _ = analyze(data, tmp_path, *flags)
    assert "site = aa" in out
    assert "site = Aa" in out


def test_a_cohorts_event_is_named_with_its_horizon(tmp_path):
    data = cohort().assign(years=lambda d: np.where(d.ill, 2, 4 + d.index % 9))
    data["ill"] = np.where(data.ill, "death", "alive")
    flags = ["--marker", "marker", "--case", "death", "--time", "years", "--horizon", 5]
    out, _, _ = analyze(data, tmp_path, *flags)
    assert "for death within 5 years" in out
    roc = jcaroc.fit("marker ~ 1", data, status="ill", case="death", time="years", horizon=5)
    legend = roc.report(None, **FEW)._render.args[1][0].figure.axes[0].get_legend()
    assert "within 5 years" in legend.get_title().get_text()


def test_a_comparison_draws_monotone_curves():
    pair = jcaroc.compare(["marker ~ age + sex", "marker ~ 1"], cohort(cases=40), status="ill")
    _, (curves, *_) = pair.report(None, **FEW)._render.args
    for line in curves.figure.axes[0].lines:
        moves = np.diff(line.get_xydata(), axis=0)
        assert (moves >= -1e-12).all() or (moves <= 1e-12).all()


def test_a_surveys_counts_at_a_cut_off_are_said_to_be_unweighted():
    roc = fitted(cohort().assign(w=lambda d: 1 + d.index % 3), weights="w")
    page = text_of(roc.report(None, cutoff=9, prevalence=0.1, **FEW).html)
    table = page.partition("at the cut-off 9")[2].partition("Predictive values, at")[0]
    assert "True positives" in table
    assert "The counts are not weighted" in table


def test_the_page_names_youdens_cut_off_and_sets_it_apart_from_personal_thresholds():
    data = cohort(decimals=1)
    table = fitted(data).cutoffs()
    page = text_of(fitted(data).report(None, **FEW).html)
    assert f"Youden's cut-off is {table.threshold[table.youden.idxmax()]:g}" in page
    assert "personal thresholds" in page
    assert "personal thresholds" not in fitted(data, "marker ~ 1").report(None, **FEW).html


@pytest.mark.parametrize("question", ["balance", "crossing", "extrapolation"])
def test_descriptive_tables_carry_their_record(question):
    table = getattr(fitted(), question)(*([0.8] if question == "balance" else []))
    assert {"warnings", "method", "design", "counts"} <= set(table.attrs)
    assert pickle.loads(pickle.dumps(table)).attrs == table.attrs


@pytest.mark.parametrize("flag", ["--cluster", "--weights", "--strata", "--subset", "--time"])
def test_apply_says_that_a_design_is_unused_without_a_status(flag, tmp_path):
    cohort().to_csv(tmp_path / "new.csv", index=False)
    fitted().rule(0.8).save(tmp_path / "rule.json")
    line = ["apply", tmp_path / "rule.json", tmp_path / "new.csv"]
    out, err = run(*line, flag, "age")
    assert out == run(*line)[0]
    assert f"with {flag}, add --status" in " ".join(err.split())
    if flag not in ("--subset", "--time"):
        code, _, err = command(*line, flag, "nonesuch")
        assert code == 2
        assert "nonesuch" in err


def test_control_characters_reach_neither_the_page_nor_the_terminal(tmp_path):
    data = cohort().assign(site=lambda d: np.where(d.index % 2, "a\x1b[31m\x07", "b\x9b\u202e"))
    flags = ["--marker", "marker", "--covariates", "site", "--cutoff", 9, "--by", "site", "--word"]
    out, page, _ = analyze(data, tmp_path, *flags, "--label", "marker=PSA\x1b[2J")
    assert not set(out + page) & set("\x1b\x07\x9b\u202e")


def test_a_character_without_a_font_gets_one_warning_of_ours(tmp_path):
    label = "marker=PSA \U00013460"  # a hieroglyph of 2024
    cohort().to_csv(tmp_path / "study.csv", index=False)
    flags = ["--marker", "marker", "--status", "ill", "--resamples", 8, "--label", label]
    _, err = run("analyze", tmp_path / "study.csv", *flags, "--figures", "png", "--out", tmp_path)
    assert err.count("No installed font") == 1
    assert "Glyph" not in err


def test_a_long_name_in_a_figure_breaks_after_an_underscore():
    assert literal("University_Hospital_of_Centre_01", 24) == "University_Hospital_\nof_Centre_01"


@pytest.mark.parametrize("name", ["analyze", "compare", "screen", "apply", "simulate"])
def test_the_help_starts_with_what_most_runs_need(name, capsys):
    with pytest.raises(SystemExit):
        build_parser().parse_args([name, "--help"])
    first = capsys.readouterr().out.partition("what most runs need:")[2].partition("\n\n")[0]
    assert "--out" in first
    assert ("--levels" in first) == (name != "apply")
    assert first.count("\n  --") <= 8

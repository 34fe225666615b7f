"""A methods paragraph for a manuscript, which covers what was run and nothing else."""

from collections.abc import Iterator

import pandas as pd

from jcaroc.data.names import as_list
from jcaroc.errors import count_of
from jcaroc.report import wording
from jcaroc.report.results import ANALYSIS, COMPARISON, PANEL, VALIDATION, Results
from jcaroc.report.sections import (
    comparison as comparison_sections,
    study as study_sections,
    validation as validation_sections,
)
from jcaroc.report.wording import percent
from jcaroc.version import __version__


def methods(results: Results) -> str:
    own = {
        ANALYSIS: _of_study,
        COMPARISON: _of_comparison,
        PANEL: _of_panel,
        VALIDATION: _of_validation,
    }
    sentences = [
        *_people(results),
        *own[results.kind](results),
        f"Computations used jcaroc {__version__}.",
    ]
    return " ".join(sentences)


def _people(results: Results) -> Iterator[str]:
    census = results.people.census
    excluded = f", after excluding {count_of(census.n_dropped, 'record')} with missing values"
    groups = f"{count_of(census.n_cases, 'case')} and {count_of(census.n_controls, 'control')}"
    yield f"We analysed {groups}{excluded if census.n_dropped else ''}."
    options = results.people.options
    if options is not None and options.subset is not None:
        yield f"The analysis was restricted to those with {options.subset}{results.description.as_domain}."
    yield from results.description.weighting_methods()


def _thresholds(results: Results, models: str) -> Iterator[str]:
    way = results.orientation
    fitted, counted = way.groups
    ties = {
        "split": f"split in the proportion that meets the {way.fixed} exactly",
        "optimistic": "counted in the marker's favour",
        "conservative": "counted against the marker",
    }[way.ties]
    yield (
        f"Thresholds that hold {way.fixed} at a fixed level were estimated by linear quantile regression among the "
        f"{fitted} (Li et al. 2021), with {models}."
    )
    yield (
        f"The {way.estimated} was the proportion of {counted} whom their own thresholds classified correctly, with "
        f"people on the threshold {ties}."
    )
    yield "The area under the curve (AUC) was the integral of that estimate over the levels (Janes and Pepe 2009)."


def _bootstrap(results: Results) -> list[str]:
    settings = results.settings
    return results.description.bootstrap_methods(settings["resampling"], settings["n_resamples"])


def _intervals(results: Results, points: pd.DataFrame) -> Iterator[str]:
    settings = results.settings
    is_logit = settings.get("interval", "logit") == "logit"
    errors = (
        "the sample-based method (Huang 2002)" if settings["se"] == "sample" else "the bootstrap"
    )
    yield (
        f"Standard errors at single levels came from {errors}, and {percent(results.confidence)} confidence intervals "
        f"were formed on the {'logit' if is_logit else 'original'} scale, or from the exact binomial interval where "
        "the estimate was at or next to 0 or 1."
    )
    if is_logit and settings["se"] != "sample" and (points.tied > 0).any():
        yield "Where many people were tied on the threshold, intervals were widened to the bootstrap's percentiles."
    if settings["se"] == "auto" and any(
        len(each.terms) > 1 for each in (results.subject.model, *results.models)
    ):
        yield "Intervals allowed for the overfit of the fitted quantiles."


def _band(results: Results, what: str) -> str:
    repair = {
        "none": "",
        "roc": ", formed around its monotone version (Huang 2017)",
        "regression": ", formed around the curve of non-crossing thresholds (Huang 2017)",
    }[results.settings["monotone"]]
    return f"{what} has a simultaneous sup-t confidence band over {results.orientation.fixed} 5% to 95%{repair}."


def _of_study(results: Results) -> Iterator[str]:
    way, tables = results.orientation, results.tables
    yield from _thresholds(
        results,
        f"the model {results.subject.model.formula}, where {way.direction} values indicated disease",
    )
    for low, high in tables["areas"][["from_level", "to_level"]].drop_duplicates().to_numpy():
        if high - low < 1:
            yield f"The partial AUC, from {percent(low)} to {percent(high)} {way.fixed}, was not rescaled."
    yield from _intervals(results, tables["points"])
    yield from _bootstrap(results)
    yield _band(results, "The ROC curve")
    if results.is_adjusted:
        yield (
            "The model was checked against curved effects and interactions by rank-score tests (Gutenbrunner et al. "
            "1993), at the first level and over the whole curve."
        )
    yield f"The {way.fixed} to expect in new {way.groups[0]} was estimated by cross-validation."
    if "calibrated_rule" in tables:
        rule = results.extras["rule"]
        yield (
            "The rule was calibrated by moving all its thresholds by an order statistic of the cross-validated "
            f"residuals, so as to reach {percent(rule['level'])} {way.fixed} {study_sections.promise(rule)}."
        )
    yield from (text for name, text in _clinical(results).items() if name in tables)


def _clinical(results: Results) -> dict[str, str]:
    settings, way = results.settings, results.orientation
    prevalence = settings.get("prevalence", 0.5)
    prior = (
        "the cohort's own prevalence"
        if isinstance(prevalence, str)
        else f"a prevalence of {percent(prevalence)}"
    )
    low, high = map(percent, settings.get("grey_zone", (0, 0)))
    return {
        "test": (
            f"The {way.estimated} was tested against a required {percent(settings.get('required', 0))}, "
            "one-sided, by its lower confidence limit."
        ),
        "cutoff": f"A fixed cut-off's sensitivity and specificity had {results.description.intervals_of_proportions}.",
        "predictive": f"Predictive values and likelihood ratios followed from Bayes's theorem, at {prior}.",
        "best": f"The rule of least expected cost was chosen at {prior}, with a missed case costing "
        f"{settings.get('cost_ratio', 1):g} times a false positive, and its accuracy was corrected for optimism with "
        "out-of-bag people.",
        "net_benefit": "Net benefit (Vickers and Elkin 2006) was that of the best rule at each threshold probability, "
        "corrected for optimism with out-of-bag people.",
        "grey_zone": (
            f"The grey zone lay between thresholds that rule out at {low} sensitivity and rule in at "
            f"{high} specificity."
        ),
        "heterogeneity": (
            "Heterogeneity of accuracy was tested by regressing placement values (Pepe and Cai 2004) on "
            "the covariates."
        ),
        "subgroups": (
            "Accuracy in subgroups came from a logistic regression of correct classification (Li et al. "
            "2023)."
        ),
        "over_time": "Estimates at several horizons shared their resamples, and had simultaneous confidence limits.",
    }


def _of_comparison(results: Results) -> Iterator[str]:
    settings = results.settings
    pairs = dict.fromkeys(zip(settings["formulas"], settings["directions"], strict=True))
    models = "; ".join(f"{formula} ({way} values indicating disease)" for formula, way in pairs)
    is_of_groups = comparison_sections.is_of_groups(results)
    yield from _thresholds(
        results, f"the model {models} in each group" if is_of_groups else f"the models {models}"
    )
    yield from _intervals(results, results.tables["each_points"])
    yield from _bootstrap(results)
    if is_of_groups:
        how = "independently"
        if settings.get("groups_share_resamples"):
            how = "together, as domains of one sample"
        yield f"Groups were resampled {how}, and differences at a level combined their intervals (Newcombe 1998)."
    else:
        yield "All models were fitted to the same people and the same resamples."
        if (results.tables["points"].se_method == "linear").any():
            yield (
                "The standard error of a difference at a level came from its influence function, with Student's "
                "limits, or from the bootstrap where many people were tied on a threshold."
            )
    yield "Differences in AUC had bootstrap standard errors."
    yield (
        _band(results, "Each difference of curves")
        + " That band also gave the test of equal curves."
    )
    yield "P-values were two-sided, and not adjusted for the number of comparisons."


def _of_panel(results: Results) -> Iterator[str]:
    settings = results.settings
    markers = count_of(len(settings["markers"]), "marker")
    yield from _thresholds(
        results,
        f"the covariates {settings['covariates']} for each of {markers}, among the people who had it",
    )
    if "either" in as_list(settings["direction"]):
        yield (
            "Where either direction could indicate disease, the better was taken, and p-values and "
            "intervals allowed for that."
        )
    yield from _intervals(results, results.tables["points"])
    yield from _bootstrap(results)
    yield (
        "Each marker was tested against one that adds nothing to the covariates, by a permutation test of its "
        f"regression rank scores, with at least {settings['n_resamples']:,} permutations. P-values "
        "were adjusted for the "
        "family-wise error rate (Westfall and Young 1993) and the false discovery rate (Benjamini and Hochberg 1995), "
        "at each level and for the AUC separately."
    )
    yield "Estimates were corrected for selection (Simon and Simon 2013), and ranks had bootstrap confidence limits."


def _of_validation(results: Results) -> Iterator[str]:
    model = results.subject.model
    yield f"A rule for {results.marker}, {wording.adjustment(model, results.labels)}, was applied without refitting."
    yield validation_sections.describe(results)
    if results.extras["rule"]["level"] is not None:
        yield f"Its thresholds had come from a quantile regression (Li et al. 2021), with the model {model.formula}."
    if validation_sections.has_grey(results):
        yield "A grey result counted as not ruled out in cases, and as not ruled in among controls."
    yield f"Proportions had {percent(results.confidence)} {results.description.intervals_of_proportions}."
    yield from results.description.linearisation_methods()
    if results.settings.get("prevalence") is not None:
        yield "Limits for likelihood ratios and predictive values were recovered from Wilson's (Donner and Zou 2012)."
    if "differences" in results.tables:
        test = results.description.test_of_two_rules
        yield f"Two rules were compared on the same people by {test}, with adjusted limits (Bonett and Price 2012)."

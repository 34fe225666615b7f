"""A Methods paragraph for a manuscript. Each sentence is written from the record of a result that is on the page."""

from collections import defaultdict
from collections.abc import Iterator

from jcaroc.errors import count_of
from jcaroc.report import wording
from jcaroc.report.results import ANALYSIS, COMPARISON, PANEL, SCORE, VALIDATION, Method, Results
from jcaroc.report.sections import (
    comparison as comparison_sections,
    score as score_sections,
    study as study_sections,
    validation as validation_sections,
)
from jcaroc.report.wording import percent
from jcaroc.version import __version__

# The steps of the flow diagram at which records are excluded.
_EXCLUSIONS = {
    "outside_subset": "outside the subset",
    "other_status": "with another status",
    "missing_values": "with missing values",
    "lost_to_follow_up": "lost to follow-up",
    "incomplete": "with incomplete data",
}
_SCALES = {"logit": "logit", "wald": "original"}
_ALLOWANCES = {
    "ends": "Where an estimate was at or next to 0 or 1, its interval took in the exact binomial one.",
    "ties": "Where the marker was rounded or tied on the threshold, intervals took in the bootstrap's percentiles.",
    "reach": "Where the true threshold could lie beyond the whole sample, the limit on that side was left open.",
    "tail": "Where under ten people were expected beyond the threshold, the limit toward the middle of the curve "
    "took in the bootstrap's percentile.",
    "clusters": "Since the clusters were few, limits took in the curve for the largest spread between clusters that "
    "normal random effects left plausible.",
    "overfit": "Intervals allowed for the overfit of quantiles fitted with covariates.",
}
_PANEL_TESTS = {
    "permutation": "a permutation test of regression rank scores",
    "likelihood": "an empirical likelihood ratio test (Owen 1988) of scores from quantile regression",
}
_MOST_NAMED = 8  # markers in a sentence
IN_THE_METHODS = ("curve_on_grid", "separation")  # the codes of the notes that are about a method


def methods(results: Results) -> str:
    own = {
        ANALYSIS: _of_study,
        COMPARISON: _of_comparison,
        PANEL: _of_panel,
        SCORE: _of_score,
        VALIDATION: _of_validation,
    }
    sentences = [
        *_people(results),
        *own[results.kind](results),
        *_additions(results),
        *(each for each in results.notes if each.code in IN_THE_METHODS),
        f"Computations used jcaroc {__version__}.",
    ]
    return " ".join(sentences)


def _people(results: Results) -> Iterator[str]:
    counts, description = results.counts, results.description
    reasons = {text: counts[step] for step, text in _EXCLUSIONS.items() if counts.get(step)}
    if reasons:
        listed = results.labels.listed(f"{n:,} {text}" for text, n in reasons.items())
        total = f"{sum(reasons.values()):,}: " if len(reasons) > 1 else ""
        yield f"Of {counts['records']:,} records, we excluded {total}{listed}."
    yield f"We analysed {results.sizes}{description.in_clusters}."
    options = results.people.options
    if options is not None and options.subset is not None:
        yield f"The analysis was restricted to those with {options.subset}{description.as_domain}."
    yield from description.weighting_methods(results.is_of_groups)


def _additions(results: Results) -> Iterator[str]:
    yield from map(wording.addition, results.additions)
    if results.additions:
        yield "That choice was made on these data, and the added terms were then taken as given."


def _thresholds(results: Results, models: str, is_adjusted: bool) -> Iterator[str]:
    way = results.orientation
    fitted, counted = way.groups
    ties = {
        "split": f"split in the proportion that meets the {way.fixed} exactly",
        "optimistic": "counted in the marker's favour",
        "conservative": "counted against the marker",
    }[way.ties]
    how = f"were empirical quantiles of the {fitted}"
    if is_adjusted:
        how = f"were estimated by linear quantile regression among the {fitted} (Li et al. 2021)"
    yield f"Thresholds that hold {way.fixed} at a fixed level {how}, with {models}."
    yield (
        f"The {way.estimated} was the proportion of {counted} whom their thresholds classified correctly, with "
        f"people on the threshold {ties}."
    )
    # Janes and Pepe's thresholds are the controls'.
    is_theirs = is_adjusted and way.fixed == "specificity"
    source = ", which is the covariate-adjusted AUC (Janes and Pepe 2009)" if is_theirs else ""
    yield f"The area under the curve (AUC) was the integral of that estimate over all levels{source}."


def _partial_areas(results: Results) -> Iterator[str]:
    ranges = results.tables["areas"][["from_level", "to_level"]].drop_duplicates()
    for low, high in ranges.to_numpy():
        if high - low < 1:
            span = f"{percent(low)} to {percent(high)} {results.orientation.fixed}"
            yield f"The partial AUC, from {span}, was not rescaled."


def _intervals(points: Method, *other_points: Method) -> Iterator[str]:
    """`other_points` have the method of the `points`, and may need other allowances."""
    errors = "at single levels and of areas came from the bootstrap"
    if points["se"] == "sample":
        errors = "came from the sample-based method (Huang 2002) at single levels, and from the bootstrap for areas"
    yield (
        f"Standard errors {errors}, and {percent(points['confidence_level'])} confidence intervals were formed on "
        f"the {_SCALES[points['interval']]} scale."
    )
    allowed = {name for each in (points, *other_points) for name in each.get("allowances", ())}
    yield from (text for name, text in _ALLOWANCES.items() if name in allowed)


def _bootstrap(results: Results) -> Iterator[str]:
    """Groups have designs of their own, which may be resampled in different ways."""
    drawn = results.bootstrap
    assert drawn is not None
    descriptions = {"": results.description}
    if results.is_of_groups:
        pairs = zip(comparison_sections.names(results), results.compared, strict=True)
        descriptions = {name: each.design.description(results.labels) for name, each in pairs}
    holds_for = defaultdict(list)
    for name, description in descriptions.items():
        for sentence in description.bootstrap_methods(drawn["resampling"], drawn["n_resamples"]):
            holds_for[sentence].append(name)
    for sentence, names in holds_for.items():
        if len(names) == len(descriptions):
            yield sentence
        else:
            yield f"For {results.labels.listed(names)}, {sentence[0].lower()}{sentence[1:]}"


def _band(results: Results, what: str, stabilized: str) -> str:
    method = results.methods["band"]
    repair = {
        "none": "",
        "roc": ", around its monotone version (Huang 2017)",
        "regression": ", around the curve of non-crossing thresholds (Huang 2017)",
    }[method["monotone"]]
    how = stabilized if method["band"] == "stabilized" else ""
    low, high = map(percent, method["levels"])
    span = f"{results.orientation.fixed} {low} to {high}"
    return f"{what} had a simultaneous sup-t confidence band over {span}{how}{repair}."


def _proportions(method: Method) -> str:
    if method["se"] == "binomial":
        return "Clopper–Pearson intervals"
    return "Clopper–Pearson intervals on the effective size, from linearised standard errors (Korn and Graubard 1998)"


def _ratios(method: Method) -> str:
    """The sentence on a fixed rule's likelihood ratios and predictive values."""
    recovered = "were recovered from Wilson's (Donner and Zou 2012)"
    if "predictive" not in method:
        return f"Limits for likelihood ratios {recovered}."
    if method["predictive"] == "bayes":
        prevalence = wording.prevalence(method["prevalence"])
        return (
            f"Limits for likelihood ratios, and for predictive values at {prevalence}, {recovered}."
        )
    return (
        f"Limits for likelihood ratios {recovered}. Predictive values were proportions of those with each result, "
        "with Wilson's limits on the effective size. Where errors were few and clustered, "
        "they took in those from Bayes's theorem."
    )


def _of_study(results: Results) -> Iterator[str]:
    way, tables, methods = results.orientation, results.tables, results.methods
    model = (
        f"the model {results.subject.model.formula}, where {way.direction} values indicated disease"
    )
    yield from _thresholds(results, model, results.is_adjusted)
    yield from _partial_areas(results)
    yield from _intervals(methods["points"], methods.get("estimates", {}))
    yield from _bootstrap(results)
    yield _band(results, "The ROC curve", ", on the arcsine scale")
    if tables["model_check_at_level"].df[0]:
        yield (
            "The model was checked against curved effects and interactions by rank-score tests (Gutenbrunner et al. "
            f"1993), at {percent(results.levels[0])} {way.fixed} and over the whole curve."
        )
    if "attained" in tables:
        yield (
            f"The {way.fixed} to expect of the fitted thresholds in new {way.groups[0]} was estimated by "
            "cross-validation."
        )
    yield from _calibration(results)
    if "cutoffs" in tables:
        yield (
            "Youden's cut-off was the observed value with the largest sum of sensitivity and specificity. Its limits "
            "were corrected for optimism with out-of-bag people."
        )
    if of_cutoffs := methods.get("cutoffs", methods.get("cutoff")):
        yield f"A cut-off's sensitivity and specificity had {_proportions(of_cutoffs)}. {_ratios(of_cutoffs)}"
    yield from _clinical(results)


def _calibration(results: Results) -> Iterator[str]:
    way = results.orientation
    if "calibrated_rule" in results.tables:
        yield (
            "The rule was calibrated by moving all its thresholds by an order statistic of the cross-validated "
            f"residuals, so as to reach {percent(results.levels[0])} {way.fixed} {study_sections.promise(results)}. "
            f"Its {way.estimated} had {_proportions(results.methods['calibrated_rule'])}."
        )


def _clinical(results: Results) -> Iterator[str]:
    way, tables, methods = results.orientation, results.tables, results.methods
    if "test" in tables:
        required = percent(tables["test"].required[0])
        yield f"The {way.estimated} was tested against a required {required}, one-sided, by its lower confidence limit."
    if "predictive" in tables:
        yield (
            f"Predictive values and likelihood ratios at each {way.fixed} followed from Bayes's theorem, at "
            f"{wording.prevalence(methods['predictive']['prevalence'])}, with that {way.fixed} taken as known."
        )
    if "best" in tables:
        yield (
            f"The rule of least expected cost was chosen at {wording.prevalence(methods['best']['prevalence'])}, with "
            f"a missed case costing {tables['best'].cost_ratio[0]:g} times a false positive. Its accuracy was "
            f"corrected for optimism with out-of-bag people, and had {_proportions(methods['best'])}."
        )
    if "net_benefit" in tables:
        yield (
            "Net benefit (Vickers and Elkin 2006) was that of the best rule at each threshold probability, corrected "
            "for optimism with out-of-bag people, with limits recovered from Wilson's."
        )
    if "grey_zone" in tables:
        low, high = map(percent, methods["grey_zone"]["levels"])
        allowed = " that allowed for overfit" if methods["grey_zone"]["allowances"] else ""
        kind = "calibrated" if methods["grey_zone"]["calibrate"] else "fitted"
        yield (
            f"The grey zone lay between {kind} thresholds that rule out at {low} sensitivity and rule in at {high} "
            f"specificity. The shares in it had bootstrap intervals on the original scale{allowed}."
        )
    if "heterogeneity" in tables:
        yield "Heterogeneity was tested by regressing placement values (Pepe and Cai 2004) on the covariates."
    if "subgroups" in tables:
        yield (
            "Accuracy in subgroups came from logistic regressions of correct classification (Li et al. 2023) and of "
            "placement values (Dodd and Pepe 2003), with bootstrap intervals that did not allow for overfit."
        )
    if "over_time" in tables:
        yield "Estimates at several horizons shared their resamples, and had simultaneous confidence limits."


def _of_comparison(results: Results) -> Iterator[str]:
    methods, compared = results.methods, results.compared
    pairs = dict.fromkeys((each.model.formula, each.direction) for each in compared)
    models = "; ".join(f"{formula} ({way} values indicating disease)" for formula, way in pairs)
    models = f"the model {models} in each group" if results.is_of_groups else f"the models {models}"
    yield from _thresholds(results, models, any(each.model.covariate_names for each in compared))
    yield from _partial_areas(results)
    yield from _intervals(methods["each_points"])
    yield from _bootstrap(results)
    if results.is_of_groups:
        n_together = sum(each.design.resamples_whole_sample for each in compared)
        how = "independently" if n_together < 2 else "together, as domains of one sample"
        if 1 < n_together < len(compared):
            how = "together where they were domains of one sample, and otherwise independently"
        yield f"Groups were resampled {how}, and differences at a level combined their intervals (Newcombe 1998)."
    else:
        yield "All models were fitted to the same people and the same resamples."
        yield _paired_errors(results)
    yield "Differences in AUC had bootstrap standard errors."
    yield _band(
        results, "Each difference of curves", ", with the variance smoothed over the levels"
    )
    yield "That band also gave the test of equal curves."
    yield "P-values were two-sided, and not adjusted for the number of comparisons."


def _paired_errors(results: Results) -> str:
    method = results.methods["points"]
    if "centre" not in method:
        return "The standard error of a difference at a level came from the bootstrap."
    error = "the standard error of its influence function and Student's limits"
    if method["se"] == "bootstrap":
        error = "the bootstrap's standard error"
    elif not (results.tables["points"].se_method == "linear").all():
        error += ", or the bootstrap's error where many people were tied on a threshold"
    return (
        "Limits and tests for a difference at a level were centred on the mean of its bootstrap replicates "
        f"(Efron 2014), with {error}."
    )


def _of_panel(results: Results) -> Iterator[str]:
    points = results.methods["points"]
    covariates = f"the covariates {results.subject.model.right}"
    markers = f"for each of {count_of(points['n_markers'], 'marker')}, among the people who had it"
    models = f"{covariates if results.is_adjusted else 'no covariates'} {markers}"
    yield from _thresholds(results, models, results.is_adjusted)
    if "either" in points["directions"]:
        yield (
            "Where either direction could indicate disease, the better was taken, and p-values and "
            "intervals allowed for that."
        )
    yield from _intervals(points)
    yield from _bootstrap(results)
    yield "Each marker was tested against one that adds nothing to the covariates."
    tests = {name: _PANEL_TESTS[results.methods[name]["test"]] for name in ("points", "areas")}
    yield f"The test was {tests['points']} at a level, and {tests['areas']} for the AUC."
    yield (
        f"P-values were adjusted for the family-wise error rate (Westfall and Young 1993), with "
        f"{points['n_resamples']:,} draws from the markers' joint null distribution, and for the false discovery rate "
        "(Benjamini and Hochberg 1995), at each level and for the AUC separately."
    )
    yield (
        "Estimates were corrected for selection by empirical Bayes (Jiang and Zhang 2009), and ranks had bootstrap "
        "confidence limits."
    )


def _learning(results: Results, adjusted: str) -> Iterator[str]:
    """How a score was made, and how it was validated."""
    points, design = results.methods["points"], results.people.design
    select, candidates = points["select"], f"{points['n_candidates']:,} candidates"
    kind = {"firth": "Firth's penalised ", "lasso": "lasso "}.get(points["score"], "")
    kind += "" if design.everybody.weigh_alike else "weighted "
    yield (
        f"We combined {score_sections.named(results)} in a linear score. Its weights were their coefficients in "
        f"{kind}logistic regression of the status on them{adjusted}."
    )
    if points["score"] == "firth":
        yield "The penalty (Firth 1993) was needed because the groups were separated."
    if select == "lasso":
        yield (
            f"The lasso (Tibshirani 1996) chose among {candidates}, which were standardised, with the penalty that "
            "had the least cross-validated deviance, of those that kept any. Covariates and base markers were not "
            "penalised."
        )
    elif select is not None:
        yield (
            f"Of {candidates}, we kept the {select} with the largest logistic score statistics, given any covariates "
            "and base markers."
        )
    whole = "" if design.allows("independent rows") else ", with each cluster kept whole"
    repeated = (
        "The weights were"
        if select is None
        else "The choice of markers, with any tuning, and the weights were"
    )
    yield (
        f"Accuracy in new people was estimated by {points['n_repeats']} repeats of stratified {points['n_folds']}-fold "
        f"cross-validation (seed {points['seed_of_folds']}){whole}. {repeated} learnt anew in every fold "
        "(Ambroise and McLachlan 2002), and estimates are means over the repeats."
    )


def _of_score(results: Results) -> Iterator[str]:
    points = results.methods["points"]
    covariates = f"the covariates {results.subject.model.right}"
    yield from _learning(results, f" and {covariates}" if results.is_adjusted else "")
    yield from _thresholds(
        results, covariates if results.is_adjusted else "no covariates", results.is_adjusted
    )
    yield from _partial_areas(results)
    yield from _intervals(points, results.methods.get("base_points", {}))
    yield from _bootstrap(results)
    yield _band(results, "The ROC curve", ", on the arcsine scale")
    if score_sections.has_base(results):
        yield from _added_value(results)
    yield from _calibration(results)
    if "weights" in results.methods:
        is_simple = results.methods["weights"]["se"] == "model"
        variance = "model's" if is_simple else "design's leave-one-out sandwich"
        yield f"The weights had Wald's limits, from the {variance} variance."
    yield (
        "Three steps are jcaroc's own, and rest on its simulations: held-out people were put on one scale by their "
        "ranks; the curve was read slightly beyond each level, since fitted thresholds fall short of it; and the "
        "limits of one repeat were moved to the mean, and widened by the variance between repeats."
    )


def _added_value(results: Results) -> Iterator[str]:
    yield (
        f"The gain from {score_sections.named(results, 'new')} was the difference from a score of "
        f"{score_sections.named(results, 'base')} alone, on the same people and the same resamples."
    )
    yield "Its limits were from the bootstrap's standard error."
    test = "the generalised score test with a robust variance (Boos 1992), referred to its law under random signs"
    if count := results.methods["added_test"].get("n_permutations"):
        test = (
            f"jcaroc's own test: the sum of the {results.tables['added_test'].df[0]} largest squared score statistics, "
            f"which were chosen anew in each of {count:,} permutations of the base model's residuals"
        )
    yield (
        "No gain is the hypothesis that the new markers' coefficients are zero (Pepe et al. 2013), which was tested by "
        f"{test}."
    )
    if not results.people.design.everybody.weigh_alike:
        yield "For that test, the cases' and the controls' weights were each rescaled to their effective number."
    if skewed := results.methods["added_test"]["normal_scores"]:
        listed = results.labels.listed(map(results.labels.within, skewed))
        if len(skewed) > _MOST_NAMED:
            listed = f"{len(skewed):,} markers"
        yield f"That test used the normal scores of {listed}, because of their skewness."


def _of_validation(results: Results) -> Iterator[str]:
    rule, method = results.rules[0], results.methods["measures"]
    adjustment = wording.adjustment(rule.model, results.labels)
    yield f"A rule for {results.marker}, {adjustment}, was applied without refitting."
    if any(each.code == "own_people" for each in results.warnings):
        yield "The people were, or included, those from whom a rule was made, so its accuracy is apparent."
    yield validation_sections.describe(rule, results.labels)
    if rule.level is not None and results.is_adjusted:
        yield f"Its thresholds had come from the quantile regression {rule.model.formula} (Li et al. 2021)."
    if rule.rule_in is not None:
        yield "A grey result counted as not ruled out in cases, and as not ruled in among controls."
    yield f"Proportions had {percent(results.confidence)} {_proportions(method)}."
    yield from results.description.linearisation_methods()
    if "prevalence" in method:
        yield _ratios(method)
    if "differences" in results.tables:
        is_exact = results.methods["differences"]["test"] == "mcnemar"
        test = "McNemar's exact test" if is_exact else "a test that allows for the design"
        yield f"Two rules were compared on the same people by {test}, with adjusted limits (Bonett and Price 2012)."
        if any(each.rule_in is not None for each in results.rules):
            yield "The two thresholds of a grey zone were compared one at a time."

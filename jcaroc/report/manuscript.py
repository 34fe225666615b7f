"""The sentences of a report: the answer, the methods, and how to reproduce it."""

from collections.abc import Mapping

from jcaroc.report.results import Results
from jcaroc.report.wording import percent, percentage
from jcaroc.version import __version__

REFERENCES = (
    "Li Z, Huang Y, Patil D, Sanda MG (2021). Covariate adjustment in continuous biomarker assessment. "
    "arXiv 2104.10021.",
    "Li Z, Huang Y, Patil D, Rubin M, Sanda MG (2023). Covariate-specific evaluation of continuous biomarker. "
    "Statistics in Medicine 42, 953–969. doi:10.1002/sim.9652.",
    "Huang Y (2002). Calibration regression of censored lifetime medical cost. JASA 97, 318–327.",
    "Huang Y (2017). Restoration of monotonicity respecting in dynamic regression. JASA 112, 613–622.",
)
_ON_TIES = "Where many people were tied on the threshold, intervals were widened to the bootstrap's percentiles."
_MODEL_CHECK = "The model was checked by a rank-score test against curved effects and interactions."
_OPTIMISM = "The best thresholds' performance was corrected for optimism with out-of-bag people."
_QUESTIONS = (
    "required",
    "prevalence",
    "cost_ratio",
    "risks",
    "grey_zone",
    "heterogeneity",
    "horizons",
)


def answer(results: Results) -> str:
    confidence = f"{percent(results.confidence)} confidence interval"
    if results.kind == "jcaroc comparison":
        row = results.tables["areas"].iloc[0]
        reference, later, *_ = results.settings["compared"]
        return (
            f"The area under the curve of {later} differs from that of {reference} by "
            f"{row.difference:+.3f} ({confidence} {row.lower:+.3f} to {row.upper:+.3f})."
        )
    way = results.orientation
    row = results.tables["points"].iloc[0]
    names = results.covariates.names
    listed = " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))
    thresholds = f"thresholds adjusted for {listed}" if names else "one threshold for everybody"
    return (
        f"At {percent(row[way.fixed])} {way.fixed}, with {thresholds}, {results.cohort.design.marker} has a "
        f"{way.estimated} of {percentage(row[way.estimated])} "
        f"({confidence} {percentage(row.lower)} to {percentage(row.upper)})."
    )


def about_differences(results: Results) -> str:
    if "group" in results.tables["points"]:
        return (
            f"Each difference is a group minus {results.settings['compared'][0]}. Every group has its own fit of "
            f"{results.cohort.design.formula} and its own resamples. P-values are two-sided, and not adjusted for "
            "the number of groups."
        )
    errors = "Errors at single levels and of areas are the bootstrap's. The former are too large in small studies."
    if (results.tables["points"].se_method == "linear").any():
        errors = (
            "At single levels, errors are those of the difference's linear part, with Student's limits. Where many "
            "people are tied on a threshold, and for areas, they are the bootstrap's."
        )
    return (
        f"Each difference is a formula minus {results.cohort.design.formula}, on the same people and the same "
        f"resamples. P-values are two-sided, and not adjusted for the number of formulas. {errors}"
    )


def methods(results: Results) -> str:
    way = results.orientation
    settings = results.settings
    points = results.tables["points"]
    fitted, counted = way.groups
    census, roles = results.cohort.people.census, results.cohort.people.roles
    ties = {
        "split": f"split in the proportion that meets the {way.fixed} exactly",
        "optimistic": "counted in the marker's favour",
        "conservative": "counted against the marker",
    }[way.ties]
    errors = {"sample": "the sample-based method of Huang (2002)", "bootstrap": "the bootstrap"}
    by_method = points.groupby("se_method")[way.fixed].agg(
        lambda levels: ", ".join(map(percent, levels))
    )
    se = " and ".join(
        errors[name] + (f" (at {levels})" if len(by_method) > 1 else "")
        for name, levels in by_method.items()
    )
    units = f"whole clusters of {roles.cluster}" if roles and roles.cluster else "people"
    within = f" and within strata of {roles.strata}" if roles and roles.strata else ""
    is_drawn = settings["resampling"] == "multinomial"
    scheme = "resampled" if is_drawn else "gave exponential weights to"
    scales = {"stabilized": " on Anscombe's variance-stabilising scale", "classic": ""}
    scale = scales[settings["band_method"]]
    excluded = f", after excluding {census.n_dropped:,} records with missing values"
    repair = {
        "none": "",
        "roc": ", made monotone as in Huang (2017),",
        "regression": ", from thresholds made monotone as in Huang (2017),",
    }[settings["monotone"]]
    sentences = [
        f"We analysed {census.n_cases:,} cases and {census.n_controls:,} controls"
        f"{excluded if census.n_dropped else ''}.",
        f"Thresholds that hold {way.fixed} at a fixed level were estimated by linear quantile regression among "
        f"the {fitted} (Li et al. 2021), with the model {results.cohort.design.formula}; {way.direction} values "
        "indicated disease.",
        f"The {way.estimated} was the share of {counted} whom their own thresholds classified "
        f"correctly, with people on the threshold {ties}.",
        f"All estimates were weighted by {roles.weights}." if roles and roles.weights else "",
        f"Standard errors came from {se}, and {percent(results.confidence)} intervals were formed on the "
        f"{'logit' if settings['interval'] == 'logit' else 'original'} scale, or from the exact binomial "
        "interval where the estimate was at or next to 0 or 1.",
    ]
    if settings["interval"] == "logit" and settings["se"] != "sample" and points.tied.any():
        sentences.append(_ON_TIES)
    if settings["se"] == "auto" and results.is_adjusted:
        sentences.append("Intervals allowed for the overfit of the fitted quantiles.")
    if results.is_adjusted:
        sentences.append(_MODEL_CHECK)
    sentences += [
        f"The bootstrap {scheme} {units} {settings['n_resamples']:,} times, separately by disease status{within}.",
        f"The ROC curve{repair} is shown in a simultaneous sup-t band{scale}, over {way.fixed} 5% to 95%.",
    ]
    if "subgroups" in results.tables:
        sentences.append("Subgroups were evaluated as in Li et al. (2023).")
    if {"best", "net_benefit"} & set(results.tables):
        sentences.append(_OPTIMISM)
    return " ".join([*filter(None, sentences), f"Computations used jcaroc {__version__}."])


def command(results: Results) -> str:
    """The command line, or else the Python calls."""
    settings, cohort = results.settings, results.cohort
    if "command" in settings:
        return str(settings["command"])
    options = vars(results.orientation) | {"direction": settings["direction"]}
    name, start = "roc", "fit_arrays(*arrays"
    if cohort.people.roles is not None:
        options = vars(cohort.people.roles) | options | vars(cohort.reading)
        start = f"fit({cohort.design.formula!r}, data"
    if "markers" in settings:
        name = "panel"
        start = f"screen({list(settings['markers'])}, {settings['covariates']!r}, data"
    names = "n_resamples", "seed", "resampling", "confidence_level", *_QUESTIONS
    drawn = _keywords({each: settings.get(each) for each in names})
    return (
        f"{name} = jcaroc.{start}, {_keywords(options)})\n"
        f"{name}.report(path, {settings['levels'].tolist()}, {drawn})"
    )


def _keywords(options: Mapping[str, object]) -> str:
    shown = {name: repr(value) for name, value in options.items()}
    return ", ".join(f"{name}={text}" for name, text in shown.items() if text not in ("None", "()"))

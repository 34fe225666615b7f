"""The sentences of a report: the answer, the methods, and how to reproduce it."""

from jcaroc import __version__
from jcaroc.model.text import percent, share
from jcaroc.report.analysis import Analysis

REFERENCES = (
    "Li, Huang, Patil and Sanda. Covariate adjustment in continuous biomarker assessment. arXiv 2104.10021.",
    "The sample-based standard error follows Huang (2002) and the monotone repairs Huang (2017). The paper "
    "above gives the full references.",
)


def answer(analysis: Analysis) -> str:
    roc, row = analysis.roc, analysis.points.iloc[0]
    estimated, names = (
        roc._orientation.estimated,
        [str(each) for each in roc._cohort.covariates.columns],
    )
    listed = " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))
    thresholds = f"thresholds adjusted for {listed}" if names else "one threshold for everybody"
    return (
        f"At {percent(row[roc.fixed])} {roc.fixed}, with {thresholds}, {roc._cohort.design.marker} has a "
        f"{estimated} of {share(row[estimated])} ({percent(analysis.confidence)} confidence interval "
        f"{share(row.lower)} to {share(row.upper)})."
    )


def methods(analysis: Analysis) -> str:
    roc, plan = analysis.roc, analysis.plan
    (fitted, counted), roles = roc._orientation.groups, roc._cohort.people.roles
    ties = {
        "split": f"split in the proportion that meets the {roc.fixed} exactly",
        "optimistic": "counted in the marker's favour",
        "conservative": "counted against the marker",
    }[roc.ties]
    errors = {"sample": "the sample-based method of Huang (2002)", "bootstrap": "the bootstrap"}
    by_method = analysis.points.groupby("se_method")[roc.fixed].agg(
        lambda levels: ", ".join(map(percent, levels))
    )
    se = " and ".join(
        errors[name] + f" (at {levels})" * (len(by_method) > 1)
        for name, levels in by_method.items()
    )
    units = f"whole clusters of {roles.cluster}" if roles and roles.cluster else "people"
    within = f" and within strata of {roles.strata}" if roles and roles.strata else ""
    scheme = "resampled" if plan.resampling == "multinomial" else "gave exponential weights to"
    scale = " on Anscombe's variance-stabilising scale" * (analysis.method == "stabilized")
    repair = {
        "none": "",
        "roc": ", made monotone as in Huang (2017),",
        "regression": ", from thresholds made monotone as in Huang (2017),",
    }[analysis.monotone]
    sentences = [
        f"We analysed {roc.n_cases:,} cases and {roc.n_controls:,} controls"
        + f", after excluding {roc.n_dropped:,} records with missing values" * (roc.n_dropped > 0)
        + ".",
        f"Thresholds that hold {roc.fixed} at a fixed level were estimated by linear quantile regression among "
        f"the {fitted} (Li, Huang, Patil and Sanda), with the model {roc.formula}; {roc.direction} values "
        "indicated disease.",
        f"The {roc._orientation.estimated} was the share of {counted} whom their own thresholds classified "
        f"correctly, with people on the threshold {ties}.",
        f"All estimates were weighted by {roles.weights}." if roles and roles.weights else "",
        f"Standard errors came from {se}, and {percent(analysis.confidence)} intervals were formed on the "
        f"{'logit' if analysis.interval == 'logit' else 'original'} scale, or from the exact binomial "
        "interval where the estimate was at or next to 0 or 1.",
        "Where many people were tied on the threshold, intervals were widened to the bootstrap's percentiles."
        * (
            analysis.interval == "logit"
            and analysis.se != "sample"
            and bool(analysis.points.tied.max() > 0)
        ),
        f"The bootstrap {scheme} {units} {plan.n_resamples:,} times, separately by disease status{within}.",
        f"The ROC curve{repair} is shown in a simultaneous sup-t band{scale}, over {roc.fixed} 5% to 95%.",
        f"Computations used jcaroc {__version__}.",
    ]
    return " ".join(filter(None, sentences))


def command(analysis: Analysis) -> str:
    """The command line, or else the Python calls."""
    if "command" in analysis.source:
        return str(analysis.source["command"])
    roc, plan, roles = analysis.roc, analysis.plan, analysis.roc._cohort.people.roles
    options = (
        vars(roc._orientation)
        if roles is None
        else vars(roles) | vars(roc._orientation) | vars(roc._reading)
    )
    listed = ", ".join(
        f"{name}={value!r}" for name, value in options.items() if repr(value) not in ("None", "()")
    )
    start = "fit_arrays(*arrays" if roles is None else f"fit({roc.formula!r}, data"
    return (
        f"roc = jcaroc.{start}, {listed})\nroc.report(path, {analysis.levels.tolist()}, "
        f"n_resamples={plan.n_resamples}, "
        f"seed={plan.seed}, resampling={plan.resampling!r}, confidence_level={analysis.confidence})"
    )

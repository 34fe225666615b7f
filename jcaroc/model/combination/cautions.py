"""What a user should be told about a score."""

from itertools import compress

from jcaroc.data.score_markers import ScoreMarkers
from jcaroc.model.base import about_model
from jcaroc.model.combination.learning import LearntScore
from jcaroc.model.predictors import about_omitted_columns
from jcaroc.model.warning_messages import Notes, about_design, rare_categories
from jcaroc.roc.combination.skewness import are_very_skewed, skewness
from jcaroc.warn import QUIET, Caution

_FEWEST_A_MARKER = 5  # cases, and controls


def about_score(score: LearntScore) -> Notes:
    if QUIET.get():
        return
    solution, everybody = score.typical, score.markers.everybody
    yield from everybody.notes
    yield from about_design(solution)
    alone = (
        list(map(score.markers.alone, score.places)) if everybody.design.estimated_weights else []
    )
    yield from about_omitted_columns(everybody.people, everybody.complete.covariates.items(), alone)
    yield from (Caution(each.code, in_its_terms(each, score)) for each in about_model(solution))
    count = len(score.names)
    sizes = zip(solution.study.sizes, score.orientation.groups, strict=True)
    size, group = min((each.people, name) for each, name in sizes)
    if size < _FEWEST_A_MARKER * count - 1e-9 and score.select != "lasso":
        yield Caution(
            "unstable_weights",
            f"There are {size:,.0f} {solution.dataset.description.effective(group)} for {count} markers, which is "
            "under five a marker. The weights are then unstable, and a score of fewer markers may do better.",
        )
    if score.risk_model is not None and score.risk_model.is_separated:
        yield Caution(
            "separation",
            "The markers and covariates separated some or all of the cases perfectly from the controls, so the "
            "weights are those of Firth's penalised logistic regression, which keeps them finite.",
        )
    yield from _about_skew(score.markers, score.places)
    if listed := rare_categories(score.markers.category_counts(score.places)):
        yield Caution(
            "rare_category",
            f"Some of the markers' categories have fewer than five people, so their weights mean little: {listed}. "
            "Check the spelling, or merge them with others.",
        )


def in_its_terms(text: str, score: LearntScore) -> str:
    """The model check's remedy is a formula. A score is learnt again, so only the right side is of use."""
    left = score.typical.dataset.model.parsed.left
    return text.replace(f"{left} ~ ", "the covariates ").replace(" (see model_check)", "")


def _about_skew(markers: ScoreMarkers, places: list[int]) -> Notes:
    counts = markers.everybody.design.counts
    for at in compress(places, are_very_skewed(markers.analysed[:, places], counts)):
        name, values = markers.names[at], markers.analysed[:, at]
        skew = float(skewness(values, counts))
        remedy = "Check its extreme values."
        if (
            skew > 0
            and values.min() >= 0
            and not markers.texts[at].startswith(("log(", "log1p(", "log2(", "log10("))
        ):
            remedy = (
                f"Consider {'log' if values.min() > 0 else 'log1p'}({markers.texts[at]}) instead."
            )
        yield Caution(
            "skewed_marker",
            f"The marker {name!r} is very skewed (skewness {skew:.1f}), so a few people decide its weight. {remedy}",
        )

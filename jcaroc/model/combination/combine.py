"""`combine`."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from jcaroc.data.additions import Addition
from jcaroc.data.cells.column import Reading
from jcaroc.data.design_options import DesignOptions
from jcaroc.data.score_markers import ScoreMarkers
from jcaroc.docstrings import documented
from jcaroc.errors import InputError
from jcaroc.model.base import solution_of
from jcaroc.model.combination.learning import LearntScore, check_markers
from jcaroc.model.combination.score import Score
from jcaroc.model.recipe import origin_of
from jcaroc.options import Censored, DateOrder, Direction, Measure, Ties
from jcaroc.roc.orientation import Orientation
from jcaroc.warn import warn


@documented
def combine(
    markers: Sequence[str] | str,
    covariates: Sequence[str] | str,
    data: Any,
    *,
    status: str,
    base: Sequence[str] | str | None = None,
    case: Any = None,
    control: Any = None,
    fixed: Measure = "sensitivity",
    direction: Direction = "higher",
    ties: Ties = "split",
    cluster: str | None = None,
    strata: str | None = None,
    nest: bool = False,
    weights: str | None = None,
    frequencies: str | None = None,
    subset: str | None = None,
    time: str | None = None,
    horizon: Any = None,
    competing: Any = None,
    dropout: str | None = None,
    observed: str | None = None,
    adapt: bool = True,
    missing: Any = (),
    censored: Censored = "refuse",
    keep_case: bool = False,
    date_order: DateOrder | None = None,
    read_as: Mapping[Any, float] | None = None,
    latest_year: int | None = None,
    labels: Mapping[str, str] | None = None,
) -> Score:
    """Combine markers into one score, and estimate its adjusted accuracy on new people.

    The weights are the markers' coefficients in a logistic regression that has the covariates too. Each person is
    judged by weights learnt without them, or without their cluster. If the markers were chosen on the same data,
    that is not corrected for. Only the rows that have every marker are used.

    Args:
        markers: Two or more: columns, expressions such as `"log(ca199)"`, or patterns such as `"protein_*"`.
        covariates: A formula's right side, such as `"age + sex"`, or a list of columns. `"1"` is none.
        base: Those of the markers that are in use already. The result's `added` then says what the others add.
        direction: Whether `"higher"` or `"lower"` scores are to point to disease. Each marker's own direction is
            learnt, as the sign of its weight.

    Returns:
        A `Score`.

    Raises:
        InputError: If a marker is constant, collinear, a covariate or the status; if `base` is not some of the
            markers; with fewer cases, controls or clusters than coefficients; and for all that `fit` refuses.

    Example:
        >>> score = combine(["log(hba1c)", "bmi"], "age + sex", data, status="diabetes")
        >>> score.weights.index.tolist()
        ['log(hba1c)', 'bmi']
    """
    origin = origin_of(combine, locals())
    orientation = Orientation(fixed, direction, ties)
    reading = Reading(missing, censored, keep_case, date_order, read_as, latest_year)
    options = DesignOptions.pick(locals())

    def learn(right: Sequence[str] | str, additions: tuple[Addition, ...] = ()) -> LearntScore:
        table = ScoreMarkers(markers, right, base, data, options, reading, labels)
        model = replace(table.everybody.model, additions=additions)
        table.everybody = replace(table.everybody, model=model)
        check_markers(table)
        return LearntScore(table, range(len(table.names)), orientation, origin)

    learnt = learn(covariates)
    called_for = solution_of(learnt.left_out).adapted().dataset.model
    if called_for.additions:
        # A sample may bear the terms in its thresholds, and not beside the markers. The score then warns.
        with suppress(InputError):
            learnt = learn(called_for.right, called_for.additions)
    score = Score(learnt)
    warn(score.warnings)
    return score

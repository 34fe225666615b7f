"""`combine`."""

import copy
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any, Literal

from jcaroc.data.cells.column import Reading
from jcaroc.data.design_options import DesignOptions
from jcaroc.data.names import as_list
from jcaroc.data.right_sides import with_right_side
from jcaroc.data.score_markers import ScoreMarkers
from jcaroc.docstrings import documented
from jcaroc.errors import InputError
from jcaroc.model.combination.learning import LearntScore, Settings
from jcaroc.model.combination.limits import check_markers, check_not_shortlisted, checked_select
from jcaroc.model.combination.score import Score
from jcaroc.model.recipe import origin_of
from jcaroc.options import Censored, DateOrder, Direction, Measure, Ties, check_whole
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
    select: int | Literal["lasso"] | None = None,
    seed: int = 0,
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

    The weights are the markers' coefficients in a logistic regression that has the covariates too. The accuracy is
    from repeated cross-validation, in which each fold makes any choice of markers anew, and clusters stay whole.
    Only the rows that have every marker are used.

    Args:
        markers: Two or more: columns, expressions such as `"log(ca199)"`, or patterns such as `"protein_*"`. Categories
            without an order, and `"C(kind)"`, get a weight for each but the first.
        covariates: A formula's right side, such as `"age + sex"`, or a list of columns. `"1"` is none.
        base: Those of the markers that are in use already. The result's `added` then says what the others add.
        select: Choose among the markers, which may be thousands: so many of the best, or those of the `"lasso"`, which
            tunes its own penalty. Those in `base` stay, besides. Give every candidate, and not a shortlist that was
            made on these people.
        seed: Fixes the folds, and the permutations of `added.test` after a choice.
        direction: Whether `"higher"` or `"lower"` scores are to point to disease. Each marker's own direction is
            learnt, as the sign of its weight.

    Returns:
        A `Score`.

    Raises:
        InputError: If a marker is constant, collinear, a covariate or the status; if `base` is not some of the
            markers; with fewer cases, controls or clusters than coefficients; if the markers come from a
            ranking of the same people, by a panel or by `select`; and for all that `fit` refuses.

    Example:
        >>> score = combine(["log(hba1c)", "bmi"], "age + sex", data, status="diabetes")
        >>> score.weights.index.tolist()
        ['log(hba1c)', 'bmi']
    """
    origin = origin_of(combine, locals())
    options = DesignOptions.pick(locals())
    reading = Reading(missing, censored, keep_case, date_order, read_as, latest_year)
    orientation = Orientation(fixed, direction, ties)
    settings = Settings(orientation, checked_select(select), check_whole("seed", seed, 0), origin)
    markers, base = as_list(markers), as_list(base)
    table = ScoreMarkers(markers, covariates, base, data, options, reading, labels)
    check_not_shortlisted(markers, base, table, settings.select)
    check_markers(table, settings.select)
    learnt = LearntScore(table, settings)
    called_for = learnt.typical.adapted().dataset.model
    if called_for.additions:
        # A sample may bear the terms in its thresholds, and not beside the markers. The score then warns.
        with suppress(InputError):
            richer = copy.copy(table)
            richer.everybody = with_right_side(
                table.everybody, called_for.right, called_for.additions
            )
            check_markers(richer, settings.select)
            learnt = LearntScore(richer, settings)
    score = Score(learnt)
    warn(score.warnings)
    return score

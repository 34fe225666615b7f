"""`jcaroc compare`."""

from argparse import Namespace
from collections.abc import Sequence
from functools import partial

from jcaroc.cli import common, terms
from jcaroc.errors import InputError
from jcaroc.model.compare.formulas import compare, results_of
from jcaroc.model.compare.groups import compare_groups
from jcaroc.report.results import WHOLE_RANGE


def run(options: Namespace) -> None:
    asked = common.asked(options, WHOLE_RANGE)
    formulas, frame = common.read_study(options, partial(_formulas, options))
    direction = options.direction or ["higher"]
    if options.by is None and options.reference is None:
        pair = compare(formulas, frame, direction=direction, **common.fit_options(options))
    elif options.by is None or len(formulas) > 1 or len(direction) > 1:
        raise InputError(
            "To compare groups, give --by COLUMN, with one --formula or --marker and one --direction."
        )
    else:
        groups = common.pick(options, "by", "reference") | common.fit_options(options)
        pair = compare_groups(formulas[0], frame, direction=direction[0], **groups)
    common.finish(options, results_of(pair, asked))


def _formulas(options: Namespace, columns: Sequence[str]) -> list[str]:
    if options.formula:
        return list(options.formula)
    formulas = [terms.formula_from(each, options.covariates, columns) for each in options.marker]
    if len(formulas) == 1 and options.covariates and options.by is None:
        formulas.insert(0, terms.formula_from(options.marker[0], [], columns))
    return formulas

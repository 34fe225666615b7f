"""A data set under another right side, made of the columns that it has already."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from jcaroc.data.additions import Addition
from jcaroc.data.coding import settle
from jcaroc.data.dataset import Dataset
from jcaroc.data.formula.parse import parse
from jcaroc.data.model_matrix import fit_covariates, rows_of_people


def with_right_side(dataset: Dataset, right: str, additions: Sequence[Addition]) -> Dataset:
    """`additions` say what is new in it. Raises `InputError` if its terms cannot be computed."""
    given, rows = dataset.model, dataset.complete
    if right == given.right:
        return dataset
    formula = parse(f"{given.parsed.left} ~ {right}")
    side = formula.covariates
    values, coding = rows.covariates[side.columns], given.coding
    if coded := sorted(side.as_categories - given.parsed.covariates.as_categories):
        whole_numbers = values.astype(dict.fromkeys(coded, np.int64))
        values, new = settle(whole_numbers.astype(dict.fromkeys(coded, "category")), coding)
        coding = replace(coding, levels=coding.levels | new.levels)
    counts = dataset.design.complete_counts
    x, terms, state = fit_covariates(formula, values.iloc[rows_of_people(counts)], coding)
    model = replace(
        given,
        formula=formula.text,
        terms=terms,
        coding=coding,
        covariate_state=state,
        additions=(*given.additions, *additions),
    )
    if counts.max() > 1:
        x = model.covariates(values)
    return replace(dataset, model=model, complete=rows._replace(x=x, covariates=values))

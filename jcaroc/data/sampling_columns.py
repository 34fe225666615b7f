"""Read how a table's rows were sampled: their clusters, strata, weights and counts."""

import numpy as np

from jcaroc.arrays import Bools, Floats
from jcaroc.data.cells.categories import as_identifiers
from jcaroc.data.cells.column import Column, Table
from jcaroc.data.coding import as_numbers
from jcaroc.data.design_options import DesignOptions
from jcaroc.data.names import fold, quote, where
from jcaroc.design.predictor import Predictor
from jcaroc.design.sampling import Sampling, SamplingColumns, nested
from jcaroc.errors import InputError, count_of
from jcaroc.options import MAX_PEOPLE

_SMALLEST_CENTRE = 25  # people


def read_sampling(table: Table, options: DesignOptions) -> tuple[Sampling, dict[str, Bools]]:
    """The sampling of all the table's rows, and which of them lack each of its columns."""
    codes, gaps = {}, {}
    for role, name in (("cluster", options.cluster), ("strata", options.strata)):
        if name is not None:
            codes[role] = as_identifiers(table.column(name, f"{role} column"))
            gaps[name] = codes[role] < 0
    if options.nest:
        codes["cluster"] = nested(codes["cluster"], codes["strata"])
    weight = frequency = None
    if options.weights is not None:
        weight = _read_weights(table.column(options.weights, "weights column"))
        gaps[options.weights] = np.isnan(weight)
    if options.frequencies is not None:
        frequency = _read_frequencies(table.column(options.frequencies, "frequencies column"))
    sampling = Sampling(
        len(table.frame),
        weight=weight,
        cluster=codes.get("cluster"),
        stratum=codes.get("strata"),
        frequency=frequency,
        columns=SamplingColumns(
            options.cluster, options.strata, options.weights, options.frequencies
        ),
    )
    return sampling, gaps


def centres(table: Table, sampling: Sampling, rows: Bools) -> list[Predictor]:
    """The strata and the clusters as predictors, if they are large enough to be centres and not people."""
    found, names = [], sampling.columns
    for name, codes in (names.strata, sampling.stratum), (names.cluster, sampling.cluster):
        if name is None or codes is None:
            continue
        _, first, code = np.unique(codes[rows], return_index=True, return_inverse=True)
        if np.median(np.bincount(code, sampling.counts[rows])) >= _SMALLEST_CENTRE:
            labels = table.column(name).cells[rows].iloc[first].tolist()
            term = quote(name)
            if len(set(labels)) < len(labels):
                term = f"{quote(str(names.strata))}, {term}"
            found.append(Predictor(term, [fold(name)], code.astype(np.float64), labels))
    return found


def _read_frequencies(column: Column) -> Floats:
    counts = as_numbers(column)
    counts = np.where(column.table.analysed | ~np.isnan(counts), counts, 0)
    bad = ~((counts >= 0) & (counts == np.floor(counts)))
    if bad.any():
        raise InputError(
            f"The count {column.name!r} is missing, negative or not whole in {where(column.index[bad])}. Write 0 "
            "for nobody. For sampling weights, use weights= (--weights)."
        )
    if counts.sum() > MAX_PEOPLE:
        raise InputError(
            f"The counts in {column.name!r} add up to over {MAX_PEOPLE:,} people. Check the column."
        )
    return counts


def _read_weights(column: Column) -> Floats:
    weight = as_numbers(column)
    bad = (weight < 0) | np.isinf(weight)
    if bad.any():
        raise InputError(
            f"The weight {column.name!r} is negative or infinite in {where(column.index[bad])}. Correct it."
        )
    if n_zero := int((weight == 0).sum()):
        column.notes.add(
            "zero_weights",
            f"The weight {column.name!r} is zero in {count_of(n_zero, 'row')}, and so counts as missing.",
        )
    return np.where(weight == 0, np.nan, weight)

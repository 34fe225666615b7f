"""Join the rows of a cohort that has one for each period of a person's follow-up."""

import numpy as np
import pandas as pd

from jcaroc.arrays import Ints
from jcaroc.data.cells.categories import as_identifiers
from jcaroc.data.cells.column import Table
from jcaroc.data.design_options import DesignOptions
from jcaroc.data.names import find_column
from jcaroc.data.status import read_endings
from jcaroc.data.time_option import parse_time
from jcaroc.data.times import read_time_column
from jcaroc.design.sampling import nested
from jcaroc.errors import InputError


def join_periods(table: Table, options: DesignOptions) -> None:
    """Under `time="last(stop)"`, leave each person's first row, with the stop and the status that ended follow-up.

    Follow-up ends at the first event, or else with the last period.
    """
    columns = list(table.frame.columns)
    if options.time is None or not (time := parse_time(options.time, columns)).is_last:
        return
    person = _people(table, options)
    stop, _ = read_time_column(table.column(time.end, "time column"))
    column = table.column(options.status, "status column")
    status = read_endings(column, options.case, options.control, options.competing)
    order = np.lexsort((stop, person))  # a blank stop comes last
    is_first = np.diff(person[order], prepend=-1) != 0
    may_end = (status.is_case | status.is_competing)[order] | np.roll(is_first, -1)
    candidates = order[may_end]
    last = candidates[np.diff(person[candidates], prepend=-1) != 0]
    in_table_order = np.argsort(order[is_first])
    joined = table.frame.iloc[order[is_first][in_table_order]].copy()
    for name in time.end, options.status:
        at = find_column(name, columns)
        joined.isetitem(at, table.frame.iloc[last[in_table_order], at].array)
    table.frame = pd.DataFrame(joined)


def _people(table: Table, options: DesignOptions) -> Ints:
    """A number for each person. A row without an id stands alone."""
    if options.cluster is None:
        raise InputError(
            f"The time {options.time!r} joins each person's rows. Name the column that tells people apart, with "
            "cluster=... (--cluster)."
        )
    person = as_identifiers(table.column(options.cluster, "cluster column"))
    if options.nest:
        person = nested(person, as_identifiers(table.column(options.strata, "strata column")))
    return np.where(person < 0, person.max() + 1 + np.arange(len(person)), person)

"""The arguments that many public calls share, each explained once for all their docstrings.

Args:
    formula: `"marker ~ covariates"`, with categories, interactions, `log()` and splines.
        `"marker ~ 1"` is the unadjusted curve.
    data: A pandas, Polars or Arrow table, or a dict of arrays, with a row a person.
    status: The column that tells cases from controls.
    case: Its value or values that mark disease. May be left out for 0/1, true/false, yes/no and
        case/control.
    control: Its value or values that mark controls; by default, every other one, but a value such as
        "pending" is refused. `""` is a blank cell, which otherwise means missing.
    fixed: The measure that the thresholds hold the same for everybody: `"sensitivity"` or
        `"specificity"`. The other one is estimated.
    direction: Whether `"higher"` or `"lower"` values point to disease. It is never guessed.
    ties: People on the threshold are `"split"` so that the level is met exactly, or counted in
        the marker's favour (`"optimistic"`) or against it (`"conservative"`).
    cluster: A column whose rows are not independent, such as a person's id or the centre.
    strata: A column within whose values people or clusters were sampled.
    nest: Whether the clusters are numbered anew in each stratum, as NHANES's are.
    weights: A column of sampling weights.
    frequencies: In a table of counts, the column with the number of people in each row.
    subset: A condition on the rows to analyse, in the formula's language, such as `"sex == 'f'"`.
        The other rows stay in a survey's design.
    time: In a cohort, the column with each person's time of follow-up, as numbers or durations; or
        two columns, such as dates, as `"exit - entry"`. The status then says how follow-up ended: `case`
        is the event, and the value that remains, or those in `control`, mean censored.
        `"until(exit, 2020-12-31) - entry"` closes follow-up that was still going on, `"last(stop) - start"`
        joins each cluster's rows for periods, and `"I(...)"` vouches for times that would be refused.
    horizon: The time by which the event makes a case: a number in the unit of `time`, or for
        durations one such as `"5 years"`.
    competing: The status or statuses that rule the event out, such as death. They count as controls.
    dropout: The terms of a Cox model for loss to follow-up, such as `"strata(site) + age"`. Each
        stratum has its own baseline. By default, loss is taken to be at random, and the weights are
        Kaplan and Meier's.
    observed: If the marker or the status is known for only some people, the terms of a logistic model
        for who has complete data, from columns that everybody has. Complete rows are weighted by one
        over that chance. In a case-cohort study, give the status column.
    adapt: Where the check of the model, or of who is lost or incomplete, rejects clearly and the misfit
        matters, the terms that it names are added, and listed in `.additions`. `False` keeps a
        protocol's model as it is written, and every result then carries the failed check.
    missing: Further values that mean missing, such as -999; or a dict of them by column, such as
        `{"age": [-1, -3]}`; or a list of both. A number that looks like such a code is refused until it is
        named here, or declared real with `read_as={-999: -999}`.
    censored: `"limit"` reads text such as `<0.1` as 0.1, and a rule calls it as lying below that. By
        default such text is refused.
    keep_case: Keep categories apart that differ only in letter case, or as 1.1 and 1.10 do.
    date_order: `"dmy"`, `"mdy"` or `"ymd"`, for dates written like 01/02/2020.
    read_as: Numbers for results that are words, such as `{"Undetermined": 45}`. It applies to every
        column that is read as numbers.
    latest_year: The latest year that two digits may mean. With 2021, `15/06/35` is in 1935. By default
        they mean 1940 to 2039, and are refused if that puts some in the future.
    labels: Names and units for columns in tables and figures, such as `{"bili": "Bilirubin (mg/dL)"}`.
        By default they are a Stata, SPSS or SAS file's variable labels, or else the columns' names.
    level: A value of the fixed measure, such as a sensitivity of 0.95.
    levels: Values of the fixed measure, such as sensitivities of `[0.95, 0.90]`.
    new_data: A table with the formula's covariates, or after `fit_arrays` an array of them.
    monotone: How a curve that doubles back is made monotone (Huang 2017): on the `"roc"` curve
        itself, on the `"regression"` coefficients, or `"none"`.
    se: `"auto"` is the bootstrap's standard error, with limits that allow for overfit.
        `"bootstrap"` has plain limits. `"sample"` is that of Huang (2002), which needs independent
        people of equal weight and depends on the order of the terms.
    interval: The scale on which limits are symmetric: `"logit"` or `"wald"`.
    method: `"stabilized"` forms the band on the arcsine scale. `"classic"` is that of Li et al.
        (2021), which fails where the curve reaches 1.
    band_method: `"stabilized"` or `"classic"`, as the `method` of `band`.
    prevalence: Among the people to be tested, or `"sample"` if the study is a cohort of them.
    confidence_level: Of the intervals or the band, as a share.
    path: The file to write. An existing one is replaced.
    roc: A fitted study, from `fit`.
    ax: Matplotlib axes to draw on; by default, new ones.
    n_resamples: The number of bootstrap resamples, by default 2000.
    seed: Decides the resamples, by default 0. One seed gives one result on every machine.
    resampling: `"multinomial"` (the default) draws with replacement. `"exponential"` gives random
        weights that are never zero, for studies with a rare category.
    checkpoint: A folder that keeps resamples as they finish. The same call resumes from it.
    progress: Whether to show a bar; by default, on a terminal for long work.
    device: `"cpu"`, `"gpu"` or one such as `"gpu:1"`; by default, the GPUs if there are any.
    pivots: Where the fits are solved: on the `"cpu"`, on the `"device"`, or with `"auto"` (the
        default) on a GPU if the job would repay starting it.
    batch: The resamples solved at a time. It changes no result.
    executor: Any `concurrent.futures` executor to do the work, such as `ProcessPoolExecutor()` or a Dask
        client's `get_executor()`. It changes no result. Without one, a long job starts local processes.
"""

import inspect
import re
from typing import Any, TypeVar

from jcaroc.options import PlanOptions

_ENTRY = re.compile(r"^ {4}\**(\w+):.*(?:\n {8}.*)*", re.MULTILINE)
_ARGS = re.compile(r"^Args:(?:\n {4}.*)*\n*|^(?=Returns:|Raises:|Example:)|\Z", re.MULTILINE)
_SHARED = {each[1]: each[0] for each in _ENTRY.finditer(__doc__ or "")}

Documented = TypeVar("Documented")


def documented(public: Documented) -> Documented:
    """Complete the `Args` of a function, or of a class's public methods, with the shared arguments."""
    thing: Any = public
    if inspect.isclass(thing):
        for name in (name for name in vars(thing) if not name.startswith("_")):
            documented(getattr(thing, name))
    elif inspect.isroutine(thing) and (text := inspect.getdoc(thing)):
        names = []
        for each in inspect.signature(thing).parameters.values():
            is_plan = each.kind is each.VAR_KEYWORD and each.name == "resampling"
            names += list(PlanOptions.__annotations__) if is_plan else [each.name]
        section = next(_ARGS.finditer(text))
        known = _SHARED | {each[1]: each[0] for each in _ENTRY.finditer(section[0])}
        if entries := [known[name] for name in names if name in known]:
            parts = (
                text[: section.start()].rstrip(),
                "\n".join(["Args:", *entries]),
                text[section.end() :],
            )
            getattr(thing, "__func__", thing).__doc__ = "\n\n".join(parts).rstrip()
    return public

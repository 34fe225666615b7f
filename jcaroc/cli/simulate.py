"""`jcaroc simulate`."""

import runpy
from argparse import Namespace
from pathlib import Path
from typing import Any

from jcaroc.cli import common
from jcaroc.cli.folder import write_folder
from jcaroc.errors import InputError, count_of
from jcaroc.options import USUAL_LEVELS
from jcaroc.report.documents import records, stamped
from jcaroc.simulate import Scenario, plan_study, sweep

_LABELS = ["scenario", "n_cases", "n_controls", "method", "level", "n_failed"]
_SHOWN = [*_LABELS, "bias", "sd", "mean_se", "coverage", "coverage_mcse", "width"]


def run(options: Namespace) -> None:
    scenarios = [_scenario(name) for name in options.scenarios or ["paper"]]
    methods = options.methods or ["auto-logit"]
    shared = common.pick(
        options, "confidence_level", "seed", "resampling", "batch", "progress", "device", "pivots"
    )
    shared |= {"n_datasets": options.datasets, "n_resamples": options.resamples}
    if options.required is not None:
        _plan(options, scenarios, methods, shared)
        return
    sizes = [_size(each) for each in options.sizes or ["200"]]
    levels = options.levels or USUAL_LEVELS
    result = sweep(
        scenarios, sizes=sizes, levels=levels, methods=methods, out=options.out, **shared
    )
    tables = {"table": result.table, "failures": result.failures}
    contents = {name: records(each) for name, each in tables.items()}
    results = stamped("jcaroc sweep results", contents, result.settings)
    if options.out:
        from jcaroc.report.figures.gallery import Picture
        from jcaroc.report.figures.sweep_plots import row_labels

        rows = len(set(row_labels(result.table))) + len(methods)
        figure = Picture("coverage", "", lambda ax: result.plot("coverage", ax), rows)
        files = common.folder_contents(options, tables, [figure], results_json=results)
        write_folder(options.out, files, {}, [])
    table = result.table[_SHOWN].to_string(index=False, na_rep="", float_format="{:.4f}".format)
    failures = result.failures.groupby("reason")["count"].sum().nlargest(5)
    notes = [f"{count_of(n, 'failure')}: {why}" for why, n in failures.items()]
    common.show(results if options.json else f"{result.title}\n{table}", notes)


def _plan(
    options: Namespace, scenarios: list[Scenario | str], methods: list[str], shared: dict[str, Any]
) -> None:
    counts = {len(scenarios), len(methods), len(options.levels or [])}
    if counts != {1} or options.sizes or options.out:
        raise InputError(
            "--required takes one scenario, one method and one level (--levels 0.9), without --sizes or --out."
        )
    goal = common.pick(options, "required", "power", "controls_per_case")
    goal |= {"level": options.levels[0], "method": methods[0]}
    plan = plan_study(scenarios[0], **goal, **shared)
    found = {name: getattr(plan, name) for name in ("n_cases", "n_controls", "power", "power_mcse")}
    results = stamped("jcaroc study plan", found | {"table": records(plan.table)}, goal | shared)
    common.show(results if options.json else repr(plan), [])


def _size(text: str) -> tuple[int, int]:
    parts = text.split("/")
    if len(parts) > 2 or not all(part.isdecimal() for part in parts):
        raise InputError(
            f"A size is a number or cases/controls, such as 200 or 150/352, not {text!r}."
        )
    return int(parts[0]), int(parts[-1])


def _scenario(name: str) -> Scenario | str:
    """A built-in name, or a variable in the user's own script, which is run."""
    script, _, variable = name.rpartition(":")
    if not script.endswith(".py"):
        return name
    scenario = runpy.run_path(script).get(variable) if Path(script).is_file() else None
    if not isinstance(scenario, Scenario):
        raise InputError(
            f"{script!r} is not a script that defines a Scenario named {variable!r}. Check both names."
        )
    return scenario

"""`jcaroc compare`."""

from argparse import Namespace
from collections.abc import Sequence
from functools import partial

import pandas as pd

from jcaroc.arrays import as_range
from jcaroc.atomic import to_json
from jcaroc.bootstrap.plan import Plan
from jcaroc.cli import common
from jcaroc.model import text
from jcaroc.model.comparison import Comparison, compare
from jcaroc.report.analysis import WHOLE_RANGE, options_for, range_name
from jcaroc.report.files import document


def run(options: Namespace) -> None:
    common.check_model_flags(options)
    common.check_folder(options.out)
    ranges = dict.fromkeys([WHOLE_RANGE, as_range(options.partial_area or WHOLE_RANGE)])
    levels, plan, confidence = common.resampling(options)
    formulas, frame = common.read_study(options, partial(_formulas, options))
    pair = compare(
        formulas, frame, direction=options.direction or "higher", **common.fit_options(options)
    )
    points = pair.at(levels, se=options.se, **options_for(plan, confidence, "points"))
    areas = pd.concat([_areas(pair, *ends, plan, confidence) for ends in ranges], ignore_index=True)
    band = pair.band(
        monotone=options.monotone,
        method=options.band_method,
        **options_for(plan, confidence, "band"),
    )

    first = pair.models[0]
    tables = {"points": points, "areas": areas, "band": band.table, "tests": band.tests}
    settings = {
        "formulas": pair.formulas,
        "directions": [each.direction for each in pair.models],
        "levels": levels,
    }
    settings |= common.pick(options, "se", "monotone", "band_method") | common.source(options)
    results = to_json(
        document("jcaroc comparison", first, plan, confidence, settings, tables, pair.warnings)
    )
    sections = {
        f"Difference in {first._orientation.estimated}": _readable(points, confidence, pair.fixed),
        **{
            "Difference in the area under the curve"
            + f", {text.area_range(pair.fixed, *ends)}" * (ends != WHOLE_RANGE): _readable(
                part, confidence
            )
            for ends, part in areas.groupby(["from_level", "to_level"], sort=False)
        },
        "Test that the whole curves are equal": _readable(band.tests, confidence),
    }
    if options.out:
        from jcaroc.report.gallery import Picture
        from jcaroc.report.page import render_comparison

        figures = [Picture("difference", band.title, lambda ax: band.plot(ax))]
        row = areas.iloc[0]
        answer = (
            f"The area under the curve of {row.formula} differs from that of {row.reference} by {row.difference:+.3f} "
            f"({text.percent(confidence)} confidence interval {row.lower:+.3f} to {row.upper:+.3f})."
        )
        page = render_comparison(
            first, title=" against ".join(pair.formulas[::-1]), answer=answer, figures=figures, sections=sections,
            warnings=pair.warnings, command=options.command_line, plan=plan,
            linear=(points.se_method == "linear").any(),
        )  # fmt: skip
        tables["dropped"] = pair.dropped
        common.write(
            common.folder_contents(
                options, tables, figures, report_html=page, results_json=results
            ),
            [options.file],
        )
    parts = [
        repr(pair),
        *(f"{heading}\n{table.to_string(index=False)}" for heading, table in sections.items()),
    ]
    common.show(results if options.json else "\n\n".join(parts), pair.warnings)


def _formulas(options: Namespace, columns: Sequence[str]) -> list[str]:
    if options.formula:
        return list(options.formula)
    formulas = [common.formula_from(each, options.covariates, columns) for each in options.marker]
    if len(formulas) == 1 and options.covariates:
        formulas.insert(0, common.formula_from(options.marker[0], [], columns))
    return formulas


def _areas(
    pair: Comparison, low: float, high: float, plan: Plan, confidence: float
) -> pd.DataFrame:
    part = "areas" if (low, high) == WHOLE_RANGE else f"areas-{range_name(low, high)}"
    table = pair.auc((low, high), **options_for(plan, confidence, part))
    return table.assign(from_level=low, to_level=high)


def _readable(table: pd.DataFrame, confidence: float, fixed: str | None = None) -> pd.DataFrame:
    shown = {"formula": table.formula} | ({fixed: table[fixed].map(text.percent)} if fixed else {})
    if "difference" in table:
        shown["difference"] = table.difference.map("{:+.3f}".format)
        shown[f"{text.percent(confidence)} interval"] = table.lower.map(
            "{:+.3f} to ".format
        ) + table.upper.map("{:+.3f}".format)
    return pd.DataFrame(
        shown | {"p": [f"{p:.2g}" if p >= 1e-4 else "< 0.0001" for p in table.p_value]}
    )

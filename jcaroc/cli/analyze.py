"""`jcaroc analyze`."""

from argparse import Namespace
from pathlib import Path

import pandas as pd

from jcaroc.arrays import as_range
from jcaroc.atomic import to_json
from jcaroc.cli import common
from jcaroc.data.files import read_table
from jcaroc.errors import InputError
from jcaroc.model import text
from jcaroc.model.adjusted import AdjustedROC
from jcaroc.model.cautions import quietly
from jcaroc.model.fitting import fit
from jcaroc.report.analysis import PARTIAL_RANGE, Analysis


def run(options: Namespace) -> None:
    common.check_model_flags(options)
    common.check_folder(options.out)
    _check_subgroup_flags(options)
    partial_range = as_range(options.partial_area or PARTIAL_RANGE)
    settings = common.resampling(options)
    (formula,), frame = common.read_study(
        options,
        lambda columns: [
            options.formula
            or common.formula_from(options.marker or "", options.covariates, columns)
        ],
    )
    roc = fit(formula, frame, direction=options.direction, **common.fit_options(options))
    profiles = None if options.subgroups is None else _read_profiles(options, roc)
    methods = common.pick(options, "se", "interval", "monotone")
    analysis = Analysis(
        roc,
        *settings,
        **methods,
        method=options.band_method,
        source=common.source(options),
        profiles=profiles,
        whole_subgroups=options.subgroup_bands,
        partial_range=partial_range,
    )

    results = to_json(analysis.document()) if options.json or options.out else ""
    shown = results if options.json else _describe(analysis, options.partial_area is not None)
    files = {}
    if options.out:
        from jcaroc.report.gallery import pictures
        from jcaroc.report.page import render

        figures = list(pictures(analysis))
        tables = analysis.tables | {
            "curve": roc.curve(monotone=options.monotone).table,
            "dropped": roc.dropped,
        }
        files = common.folder_contents(
            options, tables, figures, report_html=render(analysis, figures), results_json=results
        )
        shown += (
            ""
            if options.json
            else f"\n\nWrote report.html, results.json, tables and figures to {options.out}"
        )
    if options.save_rule:
        if Path(options.save_rule).resolve() in {path.resolve() for path in files}:
            raise InputError(
                f"--save-rule {options.save_rule!r} is one of the files of --out. Choose another name."
            )
        files[Path(options.save_rule)] = roc.rule(analysis.levels[0]).to_json().encode()
    warnings = analysis.warnings
    common.write(files, [options.file, options.subgroups])
    common.show(shown, warnings)


def _read_profiles(options: Namespace, roc: AdjustedROC) -> pd.DataFrame:
    """Checked now, and not after the bootstraps. An error says which of the two files is meant."""
    where = f"In --subgroups {options.subgroups!r}"
    try:
        profiles = read_table(options.subgroups, decimal=options.decimal)
    except InputError as error:
        raise InputError(
            f"{where}: {error} (Of the flags for reading, only --decimal applies to this file.)"
        ) from None
    try:
        with quietly():
            roc._design_for(profiles)
    except InputError as error:
        raise InputError(f"{where}: {error}") from None
    return profiles


def _check_subgroup_flags(options: Namespace) -> None:
    if not options.subgroup_bands:
        return
    if options.subgroups is None or not (options.out or options.json):
        raise InputError(
            "--subgroup-bands needs the profiles, from --subgroups FILE, and --out or --json for the curves."
        )
    if options.monotone == "regression":
        raise InputError(
            "A subgroup's curve has no regression repair. With --subgroup-bands, use --monotone roc or none."
        )


def _describe(analysis: Analysis, with_partial: bool) -> str:
    roc, band, confidence = analysis.roc, analysis.band, text.percent(analysis.confidence)
    areas = [
        f"Area under the {row.curve} curve"
        + f", {text.area_range(roc.fixed, row.from_level, row.to_level)}" * (not whole)
        + f": {row.estimate:.3f} ({confidence} interval {row.lower:.3f} to {row.upper:.3f})"
        for row in analysis.areas.itertuples()
        if (whole := row.to_level - row.from_level == 1) or with_partial
    ]
    width = (band.table.upper - band.table.lower).mean()
    about_band = f"{band.title}\n{band.diagnostics.fits:,} exact fits; the band's mean width is {text.share(width)}"
    parts = [
        repr(roc),
        text.points(analysis.points, roc._orientation, analysis.confidence),
        "\n".join(areas),
        about_band,
    ]
    if analysis.subgroups is not None:
        parts.append(analysis.subgroups.to_string(index=False, float_format="{:.4g}".format))
    return "\n\n".join(parts)

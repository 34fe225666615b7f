"""The HTML pages: self-contained, without scripts, and with every user's text escaped."""

import base64
from collections.abc import Sequence
from typing import Any

import jinja2
import numpy as np
import pandas as pd

from jcaroc.model import text
from jcaroc.model.adjusted import AdjustedROC
from jcaroc.report import profiles, prose
from jcaroc.report.analysis import Analysis
from jcaroc.report.files import versions
from jcaroc.report.gallery import Picture, pictures

_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("jcaroc.report"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.filters |= {
    "percent": text.percent,
    "share": text.share,
    "count": "{:,}".format,
    "image": lambda picture: "data:image/svg+xml;base64," + base64.b64encode(picture.svg).decode(),
}

_CURVES = {
    "unadjusted": "Unadjusted",
    "adjusted": "Adjusted",
    "roc-monotone": "ROC-monotone",
    "regression-monotone": "Regression-monotone",
}


def _with_limits(estimate: str, lower: str, upper: str) -> tuple[str, str]:
    return estimate, f"{lower} to {upper}"


def _estimates(analysis: Analysis) -> pd.DataFrame:
    roc, table = analysis.roc, analysis.estimates
    cells = {
        label: [
            _with_limits(*map(text.share, row))
            for row in table.loc[
                table.curve == name, [roc._orientation.estimated, "lower", "upper"]
            ].to_numpy()
        ]
        for name, label in _CURVES.items()
        if analysis.is_adjusted or name != "adjusted"
    }
    return pd.DataFrame({roc.fixed.capitalize(): map(text.percent, analysis.levels), **cells})


def _areas(analysis: Analysis) -> pd.DataFrame:
    cells = {
        _CURVES[name]: [
            _with_limits(*map("{:.3f}".format, row))
            for row in part[["estimate", "lower", "upper"]].to_numpy()
        ]
        for name, part in analysis.areas.groupby("curve", sort=False)
    }
    ranges = analysis.areas[["from_level", "to_level"]].drop_duplicates().to_numpy()
    names = [text.area_range(analysis.roc.fixed, *each).capitalize() for each in ranges]
    return pd.DataFrame({"Area": names, **cells})


def _lookup(analysis: Analysis) -> pd.DataFrame:
    people, thresholds = analysis.lookup
    # Enough decimals to show a typical interval's width to two digits.
    width = np.median(thresholds[2] - thresholds[1]) or np.abs(thresholds).max() / 10 or 1
    show = f"{{:z,.{max(1 - int(np.floor(np.log10(width))), 0)}f}}".format
    table = people[list(analysis.varied)].map(profiles.show)
    for level, each in zip(analysis.levels, thresholds.swapaxes(0, 1), strict=True):
        table[text.percent(level)] = [_with_limits(*map(show, row)) for row in each.T]
    return table


def _subgroups(analysis: Analysis) -> pd.DataFrame | None:
    if analysis.profiles is None or analysis.subgroups is None:
        return None
    table = analysis.profiles.map(profiles.show)
    numbers = analysis.subgroups[[analysis.roc._orientation.estimated, "lower", "upper"]].to_numpy()
    for at, level in enumerate(analysis.levels):
        table[text.percent(level)] = [
            _with_limits(*map(text.share, row)) for row in numbers[at :: len(analysis.levels)]
        ]
    return table


def _fill(template: str, roc: AdjustedROC, **context: Any) -> str:
    people = roc._cohort.people
    dropped = roc.dropped.set_axis(
        ["Missing column", "Cases", "Controls", "Status unknown"], axis=1
    ).astype(str)
    return _TEMPLATES.get_template(template).render(
        roc=roc, who=text.who(people), dropped=dropped, versions=versions(), **context
    )


def render(analysis: Analysis, figures: Sequence[Picture] | None = None) -> str:
    roc, tables = analysis.roc, analysis.tables
    return _fill(
        "analysis.html",
        roc,
        title=roc.formula,
        analysis=analysis,
        answer=prose.answer(analysis),
        figures=list(pictures(analysis)) if figures is None else figures,
        estimated=roc._orientation.estimated,
        groups=roc._orientation.groups,
        marker=roc._cohort.design.marker,
        estimates=_estimates(analysis),
        areas=_areas(analysis),
        youden=tables["youden"].iloc[0],
        subgroups=_subgroups(analysis),
        lookup=_lookup(analysis),
        held=profiles.describe_typical(roc, *analysis.varied),
        outside=tables["extrapolation"].share.iloc[-1],
        crossed=tables["crossing"].share.mean(),
        warnings=analysis.warnings,
        methods=prose.methods(analysis),
        references=prose.REFERENCES,
        command=prose.command(analysis),
        plan=analysis.plan,
    )


def render_comparison(roc: AdjustedROC, **context: Any) -> str:
    return _fill("comparison.html", roc, **context)

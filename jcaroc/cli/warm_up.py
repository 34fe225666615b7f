"""Compile kernels before they are needed, by running each on a few numbers."""

import numpy as np

from jcaroc.design.draws import SHUFFLE, SIGNS, Draws
from jcaroc.design.study_design import StudyDesign
from jcaroc.design.weighting import Weighting, fill_rows
from jcaroc.engine.cpu import few_levels
from jcaroc.engine.cpu.counts import count_stretch, sum_arranged
from jcaroc.engine.cpu.exact import prepare
from jcaroc.engine.cpu.vectors import aligned
from jcaroc.engine.cpu.windows import arrange


def small_kernels() -> None:
    """Compile the small kernels, in the order in which an analysis needs them."""
    x, y = np.ones((32, 1)), np.arange(32.0)
    group = prepare(x, y, np.ones(32)).group
    design = StudyDesign.of_independent_people(y < 10)
    weighting = Weighting(design, 0, "multinomial")
    centres, labels = np.zeros((1, 1)), np.zeros((1, 2), np.int64)
    arrangement = arrange(group, centres, np.ones(1), 32)
    drawn = weighting.draw(labels)
    plan, kind = weighting.plan_rows(design.everybody, arrangement.group.row_of)
    weights = [aligned(1, len(group.table.y), each) for each in (np.uint16, np.float64)]
    for each in weights:
        fill_rows(plan, kind, drawn, each)
    for each in weights:
        sum_arranged(arrangement, each, centres[None], centres)
    for scheme in (SIGNS, SHUFFLE):
        Draws(design.units, 0, scheme).draw(labels)
    few_levels.InOrder(group, np.arange(32), 32).sums(drawn, centres[None], centres)
    many = np.zeros((10_000, 1))
    count_stretch(group, many, many[:, 0])

"""Wald's limits for a score's weights.

Outside a simple sample a few people or clusters may decide a weight. So the sandwich has the residuals of fits without
each of them (Mancl and DeRouen 2001), and fewer degrees of freedom where its terms have heavy tails.
"""

import numpy as np
from scipy import sparse

from jcaroc.arrays import Floats, effective_size
from jcaroc.design.sizes import Correction
from jcaroc.design.study_design import StudyDesign
from jcaroc.roc.combination.risk_model import RiskModel
from jcaroc.roc.inference.intervals import Estimate, wald

_MOST_GROWTH = 20  # of a residual, where one unit alone determines a coefficient


def weights_with_limits(model: RiskModel, design: StudyDesign, confidence: float) -> Estimate:
    risk, columns = model.risk, model.columns
    curvature = model.weight * risk * (1 - risk)
    inverse = np.linalg.inv((columns.T * curvature) @ columns)
    of_markers = model.marker_weights(inverse)
    se = np.sqrt(model.marker_weights(of_markers.T).diagonal())
    estimate = model.marker_weights(model.coefficients)
    if design.allows("simple sample"):
        return wald(estimate, se, confidence)
    parts = (columns @ of_markers).T * _left_out_residuals(model, inverse, design)
    found = []
    for own, part, plain in zip(estimate, parts * model.weight.sum(), se, strict=True):
        error = np.linalg.norm(design.influence(part, design.everybody))
        if model.is_separated:  # The residuals are then next to zero, and show no variance.
            error = max(error, plain)
        correction = Correction(freedom=_freedom(part, design))
        found.append(wald(own, np.asarray(error), correction.nominal(confidence)))
    return Estimate(*np.transpose(found))


def _left_out_residuals(model: RiskModel, inverse: Floats, design: StudyDesign) -> Floats:
    """(I − H)⁻¹ r for each unit's block H of the hat matrix, as the series r + H r + H² r + ..."""
    unit, risk = design.everybody.unit, model.risk
    share = model.weight / design.units.people[unit]
    to_units = sparse.csr_array((share, (unit, np.arange(len(unit)))))
    reach = (risk * (1 - risk))[:, None] * model.columns @ inverse
    residuals = left_out = design.is_case - risk
    for _ in range(_MOST_GROWTH - 1):
        scores = to_units @ (model.columns * left_out[:, None])
        left_out = residuals + (reach * scores[unit]).sum(axis=1)
    return np.asarray(left_out)


def _freedom(part: Floats, design: StudyDesign) -> float:
    """The design's degrees of freedom, or the effective number of units behind the variance if that is less."""
    present, unit = np.unique(design.everybody.unit, return_inverse=True)
    copies = design.units.people[present]
    n_deciding = effective_size(np.bincount(unit, part * design.weight) ** 2 / copies, copies)
    # Among n normal terms, 1 / n_deciding is 3 / (n + 2) by chance alone.
    of_tails = 1 / n_deciding - 2 / (copies.sum() + 2)
    of_design = 1 / design.linearised_correction(part, design.everybody).freedom
    return float(1 / max(of_tails, of_design, 1e-9))

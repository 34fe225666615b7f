"""What the models of missing people share: a basis for their terms, and a score test for a further one."""

import numpy as np

from jcaroc.arrays import Floats
from jcaroc.design.sampling import Members

_MANY_UNITS = 50


def whitened(columns: Floats, weight: Floats) -> Floats:
    """Uncorrelated rows of variance one that span the columns, less any constant: (terms, people)."""
    share = weight / weight.sum()
    centred = columns[:, np.ptp(columns, axis=0) > 0]
    centred = centred - share @ centred
    centred /= np.sqrt(share @ centred**2)
    variances, directions = np.linalg.eigh((centred.T * share) @ centred)
    is_kept = variances > 1e-10
    return np.asarray((directions[:, is_kept] / np.sqrt(variances[is_kept])).T @ centred.T)


def _by_independent_unit(residuals: Floats, enrolled: Members) -> tuple[Floats, Floats]:
    """Sum (columns, people) within clusters, if there are enough to show a variance. Also gives each sum's copies."""
    present = np.flatnonzero(np.bincount(enrolled.unit))
    if not _MANY_UNITS <= len(present) < len(enrolled.unit):
        return residuals, enrolled.people
    sums = [np.bincount(enrolled.unit, each)[present] for each in residuals]
    return np.reshape(sums, (len(residuals), len(present))), np.ones(len(present))


def robust_score_test(added: Floats, present: Floats, enrolled: Members) -> tuple[float, int]:
    """The statistic and its degrees of freedom, from the score residuals of further terms and of the model's own."""
    added, copies = _by_independent_unit(added, enrolled)
    present, _ = _by_independent_unit(present, enrolled)
    root = np.sqrt(copies)[:, None]
    added, present = added.T / root, present.T / root
    scale = np.linalg.norm(added)
    added -= present @ np.linalg.lstsq(present, added)[0]
    directions, lengths, _ = np.linalg.svd(added, full_matrices=False)
    parts = root * directions[:, lengths > 1e-6 * scale]
    scores = parts.sum(axis=0)
    effect = _design_effect(parts, enrolled) if len(parts) == len(enrolled.unit) else 1.0
    return float(scores @ scores) / effect, len(scores)


def _design_effect(parts: Floats, enrolled: Members) -> float:
    """Rao and Scott's correction, for clusters that are too few to show a whole covariance matrix.

    `parts` are each row's part in some standardised scores: (rows, scores).
    """
    n_units, n_scores = np.count_nonzero(np.bincount(enrolled.unit)), parts.shape[1]
    if not n_scores or not 2 * (n_scores + 1) < n_units < len(enrolled.unit):
        return 1.0
    seen = expected = 0.0
    for part in parts.T:
        share = np.bincount(enrolled.unit, part**2 / enrolled.people)
        deviations = np.bincount(enrolled.unit, part) - share * part.sum()
        seen += float(deviations @ deviations)
        expected += 1 - float(share @ share)
    return max(seen / max(expected, 1e-9), 1.0)

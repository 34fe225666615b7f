"""Simulation sweeps and study planning, on the same engine as a single analysis.

Example:
    >>> from jcaroc import simulate
    >>> result = simulate.sweep("paper", sizes=[100], levels=[0.8], n_datasets=5, n_resamples=50)
    >>> result.table[["scenario", "method", "level", "n_failed"]].to_numpy().tolist()
    [['paper', 'auto-logit', 0.8, 0]]
"""

from jcaroc.simulate.builtin import SCENARIOS
from jcaroc.simulate.planning import StudyPlan, plan_study
from jcaroc.simulate.scenario import Scenario
from jcaroc.simulate.summary import Sweep
from jcaroc.simulate.sweeping import sweep

__all__ = ["SCENARIOS", "Scenario", "StudyPlan", "Sweep", "plan_study", "sweep"]

"""One small call of each kind whose programs have to compile for a GPU."""

from collections.abc import Callable
from typing import NamedTuple

from workloads import WORKLOADS, Workload

import jcaroc

_RESAMPLES = 64


class Form(NamedTuple):
    run: Callable[..., object]
    card: str = "a100"
    device: str = "cpu:0"  # "cpu" stands for four cards


def _fitted(workload=WORKLOADS["clinic"]):
    return jcaroc.fit(*workload.table(), status="status")


def _band(**route):
    _fitted().band(n_resamples=_RESAMPLES, **route)


def _weighted_band(**route):
    formula, data = WORKLOADS["clinic"].table()
    roc = jcaroc.fit(formula, data.assign(weight=1 + data.z1), status="status", weights="weight")
    roc.band(n_resamples=_RESAMPLES, resampling="exponential", monotone="regression", **route)


def _area(**route):
    _fitted().auc(n_resamples=_RESAMPLES, **route)


def _comparison(**route):
    formula, data = WORKLOADS["clinic"].table()
    pair = jcaroc.compare([formula, "marker ~ 1"], data, status="status")
    pair.band(n_resamples=_RESAMPLES, **route)


def _panel(**route):
    right, names, data = WORKLOADS["clinic"].panel(4)
    jcaroc.screen(names, right, data, status="status").at(0.9, n_resamples=_RESAMPLES, **route)


def _sweep(**route):
    jcaroc.simulate.sweep("paper", sizes=[200], methods="bootstrap-logit", n_datasets=8, **route)


def _wide(**route):
    roc = _fitted(Workload("wide", (1000, 1000, 20)))
    roc.band([0.9, 0.8, 0.5], n_resamples=_RESAMPLES, **route)


FORMS = {
    "weighted-band": Form(_weighted_band),
    "area": Form(_area),
    "comparison": Form(_comparison),
    "panel": Form(_panel),
    "sweep": Form(_sweep),
    "20-columns": Form(_wide),
    "four-devices": Form(_band, device="cpu"),
    "h100": Form(_band, card="h100"),
}

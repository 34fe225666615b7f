"""The benchmark's data: the paper's design with uniform noise covariates, and NHANES."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from formulaic import model_matrix

import jcaroc

QUANTILES = np.arange(5, 96) / 100


class Workload(NamedTuple):
    name: str
    size: tuple[int, int, int] | None  # cases, controls, columns

    def table(self) -> tuple[str, pd.DataFrame]:
        if self.size is None:
            data = jcaroc.datasets.nhanes_diabetes().rename(columns={"diabetes": "status"})
            return "hba1c ~ age + sex + race", data
        cases, controls, columns = self.size
        rng = np.random.default_rng(0)
        z, u = rng.random((cases + controls, columns - 1)), rng.random(cases)
        ill = np.log(-np.log(u)) + (1 - u) * z[:cases, 0] + (1 - u) ** 2 * z[:cases, 1]
        well = rng.normal(-1 - z[cases:, :2].sum(axis=1) / 2, 2)
        data = pd.DataFrame(z, columns=[f"z{j}" for j in range(1, columns)])
        formula = "marker ~ " + " + ".join(data.columns)
        return formula, data.assign(marker=np.r_[ill, well], status=np.arange(len(z)) < cases)

    def panel(self, count: int) -> tuple[str, list[str], pd.DataFrame]:
        """A right side, the markers' names, and a table. Each marker is the workload's, plus its own noise."""
        formula, data = self.table()
        noise = np.random.default_rng(1).normal(size=(count, len(data)))
        markers = pd.DataFrame((data.marker.to_numpy() + noise).T).add_prefix("m")
        return formula.partition("~")[2].strip(), list(markers), data.join(markers)

    def arrays(self) -> tuple[np.ndarray, np.ndarray]:
        """Cases and controls, each with the marker as first column and then the design."""
        formula, data = self.table()
        table = np.hstack([side.to_numpy(float) for side in model_matrix(formula, data)])
        return table[data.status == 1], table[data.status == 0]


WORKLOADS = {
    each.name: each
    for each in [
        Workload("clinic", (150, 352, 3)),
        Workload("paper", (1000, 1000, 3)),
        Workload("cohort", (5000, 20_000, 6)),
        Workload("biobank", (50_000, 450_000, 8)),
        Workload("NHANES", None),
    ]
}


WIDE_COLUMNS = ["marker", "age", "status"]


def write_wide_file(path, rows=200_000, columns=200):
    """A biobank's export. Its marker has a different value in nearly every row."""
    rng = np.random.default_rng(0)
    for first in range(0, rows, 20_000):
        part = pd.DataFrame(rng.normal(size=(20_000, columns - 3)).round(3)).add_prefix("field_")
        part.insert(0, "status", rng.integers(0, 2, len(part)))
        part.insert(columns // 2, "age", rng.integers(40, 80, len(part)))
        part["marker"] = rng.lognormal(size=len(part)).round(6)
        part.to_csv(path, mode="a", header=first == 0, index=False)

"""Measure the coverage of bands and of clustered designs, and the size of the comparison's tests.

python validation/coverage_study.py [bands] [designs] [comparisons] [--datasets 1000] [--out FOLDER]
"""

import argparse

import pandas as pd
from markdown_table import markdown

from jcaroc import simulate

SIZES = [(50, 50), (150, 352), (1000, 1000)]
SINGLE_MARKERS = ["paper", "strong", "confounded", "skewed", "rounded", "misspecified"]
STUDIES = {
    "bands": {
        "scenarios": SINGLE_MARKERS,
        "sizes": SIZES,
        "methods": ["band-stabilized", "band-classic"],
    },
    "designs": {
        "scenarios": ["clustered"],
        "sizes": [(100, 100)],
        "levels": [0.9, 0.8, 0.5],
        "methods": ["auto-logit", "auc", "band-stabilized"],
    },
    "comparisons": {
        "scenarios": ["equal_markers", "equal_adjustments", "equal_rounded"],
        "sizes": [(50, 50), (100, 100), (150, 352), (500, 500)],
        "levels": [0.95, 0.9, 0.8, 0.5],
        "methods": ["auto-wald", "auc", "band-stabilized"],
    },
}


def layout(table: pd.DataFrame, tests: bool) -> pd.DataFrame:
    """A row a scenario and size. A cell is "coverage, mean width", or the share of tests that reject."""
    cells = pd.DataFrame(
        {
            "scenario": table.scenario,
            "cases/controls": table.n_cases.astype(str) + "/" + table.n_controls.astype(str),
            "column": [
                f"{row.method} {row.level:g}".removesuffix(" nan") for row in table.itertuples()
            ],
            "cell": [
                (f"{1 - row.coverage:.1%}" if tests else f"{row.coverage:.1%}, {row.width:.3f}")
                + f" ({row.n_failed} failed)" * (row.n_failed > 0)
                for row in table.itertuples()
            ],
        }
    )
    wide = cells.pivot_table("cell", ["scenario", "cases/controls"], "column", "first", sort=False)
    return wide.reset_index()


def main() -> None:
    parser = argparse.ArgumentParser(description="Measure coverage on the built-in scenarios.")
    parser.add_argument("studies", nargs="*", default=list(STUDIES), help=", ".join(STUDIES))
    parser.add_argument("--datasets", type=int, default=1000)
    parser.add_argument("--resamples", type=int, default=400)
    parser.add_argument(
        "--out", default="out/coverage", help="a run that was stopped resumes from here"
    )
    options = parser.parse_args()
    for name in options.studies:
        sizes = {"n_datasets": options.datasets, "n_resamples": options.resamples}
        table = simulate.sweep(**STUDIES[name], **sizes, out=f"{options.out}/{name}").table
        for part in (
            [each for _, each in table.groupby("method")] if name == "intervals" else [table]
        ):
            tests = name == "comparisons"
            heading = "true nulls rejected" if tests else "coverage, mean width"
            print(f"{name}: {heading}\n\n{markdown(layout(part, tests))}\n")


if __name__ == "__main__":
    main()

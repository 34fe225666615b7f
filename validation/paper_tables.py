"""Reproduce both simulation tables of Li, Huang, Patil and Sanda, and print ours beside theirs.

    python validation/paper_tables.py [--datasets 5000] [--out out/paper]

Each cell is "ours / published". A star marks one outside what chance allows: four combined Monte
Carlo errors for bias and SD, 8% for the mean SE, and 2.5 points for coverage unless ours is nearer 95.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from markdown_table import markdown

from jcaroc import simulate

PUBLISHED = pd.read_csv(Path(__file__).with_name("published_tables.csv"), comment="#")
PUBLISHED_DATASETS = 5000
METHODS = [
    f"{se}-{interval}-{monotone}"
    for se in ("sample", "bootstrap")
    for interval in ("wald", "logit")
    for monotone in ("none", "regression", "roc")
]


def compare_row(table: pd.DataFrame, published, second_table_se: str) -> dict[str, str]:
    se, monotone = (
        (published.part, "none") if published.table == 1 else (second_table_se, published.part)
    )

    def ours(se, interval):
        return table.loc[f"{se}-{interval}-{monotone}", published.n, published.level]

    # The estimate is the same under either standard error, and the bootstrap's never fails.
    whole, error = ours("bootstrap", "wald"), published.sd / np.sqrt(PUBLISHED_DATASETS)
    cells = {}
    for name, theirs, its_error in (
        ("bias", published.bias, error),
        ("sd", published.sd, error / np.sqrt(2)),
    ):
        far = abs(whole[name] - theirs) > 4 * np.hypot(whole[f"{name}_mcse"], its_error)
        cells[name] = f"{whole[name]:.4f} / {theirs:.4f}" + " *" * int(far)
    if published.table == 1:
        mean_se = ours(se, "wald").mean_se
        far = abs(mean_se / published.mean_se - 1) > 0.08
        cells["mean SE"] = f"{mean_se:.4f} / {published.mean_se:.4f}" + " *" * int(far)
    for interval in ("wald", "logit"):
        coverage, theirs = 100 * ours(se, interval).coverage, getattr(published, interval)
        far = abs(coverage - theirs) > 2.5 and abs(coverage - 95) > abs(theirs - 95)
        cells[interval] = f"{coverage:.1f} / {theirs:.1f}" + " *" * int(far)
    return {"sensitivity": f"{published.level:.2f}", "n": str(published.n), **cells}


def main() -> None:
    parser = argparse.ArgumentParser(description="Reproduce the paper's simulation tables.")
    parser.add_argument("--datasets", type=int, default=PUBLISHED_DATASETS)
    parser.add_argument("--resamples", type=int, default=500)
    parser.add_argument("--second-table-se", choices=["sample", "bootstrap"], default="sample")
    parser.add_argument(
        "--out", default="out/paper", help="a run that was stopped resumes from here"
    )
    options = parser.parse_args()
    result = simulate.sweep(
        "paper",
        sizes=[100, 200, 500, 1000],
        methods=METHODS,
        n_datasets=options.datasets,
        n_resamples=options.resamples,
        out=options.out,
    )
    table = result.table.set_index(["method", "n_cases", "level"])
    for (number, part), published in PUBLISHED.groupby(["table", "part"], sort=False):
        rows = [compare_row(table, row, options.second_table_se) for row in published.itertuples()]
        print(f"Table {number}, {part}\n\n{markdown(pd.DataFrame(rows))}\n")
    for row in result.failures.query("method == 'sample-wald-none'").itertuples():
        print(f"n = {row.n_cases}, level {row.level}: {row.count} data set(s) failed. {row.reason}")


if __name__ == "__main__":
    main()

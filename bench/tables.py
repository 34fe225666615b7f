"""Print and draw the benchmark's measurements.

python bench/tables.py out/bench.json
"""

import json
import math
import sys
from functools import partial
from pathlib import Path

from workloads import WORKLOADS

from jcaroc.report.figures import style

REPLICATES = 2000
STEPS = ("prepare", "weights", "polish", "count")


def table(header, rows):
    print(
        *(
            "| " + " | ".join(map(str, row)) + " |"
            for row in [header, ["---"] * len(header), *rows]
        ),
        "",
        sep="\n",
    )


def ms(seconds):
    return "none finished" if math.isinf(seconds) else f"{float(f'{seconds * 1000:.3g}'):,g}"


def best(result):
    return min(each["seconds"] for each in result["r"])


def check_alike(*runs):
    for values in zip(*(each["result"] for each in runs), strict=True):
        first = values[0]
        is_alike = all(each == first or math.isclose(each, first, rel_tol=1e-9) for each in values)
        assert is_alike, "two runs differ in their results"


def against_earlier(results):
    """Its time over ours. It must have given the same results."""
    pairs = {
        f"{name}'s band": each["beside"]
        for name, each in results.get("band", {}).items()
        if "beside" in each
    }
    for job, each in results.get("processes", {}).items():
        pairs[f"A long {job}, on two cores against its one"] = each | {"ours": each["two"]}
    for pair in pairs.values():
        check_alike(pair["ours"], pair["earlier"])
    rows = [
        [name, each["earlier"]["seconds"] / each["ours"]["seconds"]] for name, each in pairs.items()
    ]
    if startup := results.get("startup"):
        rows += [
            [f"Process: {key}", startup["earlier"][key] / ours]
            for key, ours in startup["ours"].items()
        ]
    table(
        ["Against the earlier commit", "Speed"], [[name, f"{ratio:.2f}×"] for name, ratio in rows]
    )


def show_band(results):
    print("Milliseconds a replicate of 91 levels, on one core\n")
    rows, profile = [], []
    for name, result in results.items():
        ours = result["ours"]
        ratio = best(result) / (ours["seconds"] / REPLICATES)
        theirs = [ms(each["seconds"]) for each in result["r"]]
        rows.append([name, ms(ours["seconds"] / REPLICATES), *theirs, f"**{ratio:.0f}×**"])
        shares = [ours["steps"].get(step, 0) / sum(ours["steps"].values()) for step in STEPS]
        widened = [
            f"{ours[each] / ours['fits']:.2%}" for each in ("cores_widened", "windows_widened")
        ]
        profile.append(
            [
                name,
                *(f"{each:.0%}" for each in shares),
                f"{ours['pivots'] / ours['fits']:.1f}",
                *widened,
                ours["highs"],
            ]
        )
    table(["Workload", "jcaroc", "R `br` path", "R `pfnb`", "Ratio"], rows)
    table(
        ["Workload", *STEPS, "Pivots a fit", "Cores widened", "Windows widened", "HiGHS"], profile
    )
    table(
        ["Workload", "Band, s", "`fit` + `at` + `curve`, s", "Peak memory, MB", "Two cores"],
        [
            [
                name,
                f"{each['ours']['seconds']:.2f}",
                f"{each['ours']['around']:.2f}",
                f"{each['ours']['peak_mb']:,.0f}",
                f"{each['ours']['seconds'] / each['two_cores']['seconds']:.2f}×"
                if "two_cores" in each
                else "",
            ]
            for name, each in results.items()
        ],
    )


def show_level(results):
    rows = []
    for name, each in results.items():
        ours, theirs = each["ours"]["seconds"], each["r"]["seconds"] * REPLICATES
        rows.append(
            [
                name,
                ms(ours),
                ms(theirs),
                f"**{theirs / ours:.1f}×**",
            ]
        )
    table(["Workload", "`at(0.9)`, ms", "R `boot.rq.pwxy`", "Ratio"], rows)


def show_follow_up(results):
    rows, last = [], None
    for size, (again, fixed) in results.items():
        assert all(map(partial(math.isclose, abs_tol=1e-9), again["result"], fixed["result"])), (
            "the estimates differ"
        )
        ours, theirs = again["seconds"], fixed["seconds"]
        people = sum(map(int, size.split("/")[:2]))
        growth = f"{ours / last:.1f}×" if last else ""
        rows.append(
            [
                f"{people:,}",
                f"{ours:.2f}",
                f"{theirs:.2f}",
                f"**{ours / theirs:.2f}×**",
                growth,
                f"{again['peak_mb']:,.0f}",
            ]
        )
        last = ours
    table(["People", "Seconds", "With fixed weights", "Ratio", "Growth", "Peak memory, MB"], rows)


def show_panel(results):
    rows = [
        [f"`{call}`", each["count"], ms(each["seconds"] / each["count"])]
        for call, each in results.items()
    ]
    table(["Call", "Markers", "`screen`, ms a marker"], rows)


def show_score(results):
    rows = [
        [
            size,
            ms(each["combine"]),
            ms(each["fit"]),
            f"**{each['combine'] / each['fit']:.2f}×**",
            *(f"{1e3 * each[key] / each['people']:.2f}" for key in ("mb", "clustered_mb")),
        ]
        for size, each in results.items()
    ]
    table(
        ["Workload", "`combine`, ms", "`fit`, ms", "Ratio", "kB a person", "In clusters of two"],
        rows,
    )


def show_choice(results):
    rows = [
        [
            f"{int(count):,}",
            *(f"{each['seconds']:.1f} s, {each['extra_mb']:.0f} MB" for each in found.values()),
        ]
        for count, found in results.items()
    ]
    table(["Candidates", "`select=5`", '`select="lasso"`'], rows)


def show_growth(results):
    header = ["Question"]
    for size in results:
        header += [f"Seconds, {size.rpartition('/')[0]}", "Growth"]
    rows = []
    for name in next(iter(results.values())):
        pairs = (each[name] for each in results.values())
        rows.append(
            [
                name,
                *(
                    cell
                    for small, large in pairs
                    for cell in (f"{large:.2f}", f"{large / small:.1f}×")
                ),
            ]
        )
    table(header, rows)


def show_threads(results):
    rows = []
    for name, result in results.items():
        for band in ("first", "warm"):
            ours, earlier = result["ours"][band], result["earlier"][band]
            serial = ms(ours["serial"]), ms(earlier["serial"])
            gains = f"**{ours['gain']:.1f}×**", f"{earlier['gain']:.1f}×"
            rows.append([name, band, *serial, *gains])
    table(["Workload", "Band", "Serial, ms", "Earlier", "Ceiling on 16 threads", "Earlier"], rows)


def show_processes(results):
    rows = []
    for job, each in results.items():
        check_alike(*each.values())
        check_alike(*({"result": [each[way]["corrected"]]} for way in ("one", "two", "pool")))
        one, two, pool = each["one"]["seconds"], each["two"]["seconds"], each["pool"]
        share = pool["parent"] / (pool["parent"] + pool["workers"])
        ceilings = (f"{1 / (share + (1 - share) / cores):.0f}×" for cores in (16, 64))
        rows.append(
            [job, f"{one:.1f}", f"{two:.1f}", f"**{one / two:.2f}×**", f"{share:.1%}", *ceilings]
        )
    measured = ["One core, s", "Two cores, s", "Gain", "Parent's share, with a pool"]
    table(["Job", *measured, "Ceiling on 16", "Ceiling on 64"], rows)


def show_markers(results):
    whole = {n: each | {"seconds": int(n) * each["seconds"]} for n, each in results.items()}
    show_scaling({"markers": whole})


def show_device(results):
    rows = [
        [
            name,
            ms(each["cpu"]["seconds"]),
            *(ms(each["host"][part]) for part in ("whole", "serial", "seconds")),
            f"**{each['cpu']['seconds'] / each['host']['seconds']:.1f}×**",
            f"{each['polished'] / each['fits']:.3%}",
            f"{each['bytes_sent'] / each['fits']:.0f}",
        ]
        for name, each in results.items()
    ]
    times = ["CPU's route on 16, ms", "Host's work, ms", "Its serial part", "On 16"]
    table(["Workload", *times, "Ceiling", "Polished", "Bytes a fit"], rows)


def show_rivals(results):
    rows = [
        [
            name,
            *(
                "over the time limit" if each is None else ms(each["seconds"])
                for each in result.values()
            ),
            f"{result['vmap']['error']:.4f}" if result["vmap"] else "",
        ]
        for name, result in results.items()
    ]
    table(["Workload", "statsmodels", "scikit-learn", "Plain `vmap`", "Its largest error"], rows)


def show_scaling(results):
    for what, runs in results.items():
        times = [each["seconds"] for each in runs.values()]
        rows = [
            [
                name,
                f"{run['seconds']:.2f}",
                f"{run['seconds'] / times[at - 1]:.1f}×" if at else "",
                f"{run['peak_mb']:,.0f}",
            ]
            for at, (name, run) in enumerate(runs.items())
        ]
        table([what.capitalize(), "Seconds", "Growth", "Peak memory, MB"], rows)


def show_sweep(result):
    ours, theirs = result["seconds"] / 100, [each["seconds"] * 500 for each in result["r"]]
    row = [ms(ours), *map(ms, theirs), f"**{min(theirs) / ours:.1f}×**"]
    table(["Sweep: ms a data set", "R `rq.fit.br` loop", "R `boot.rq.pwxy`", "Ratio"], [row])


def show_startup(results):
    parts = {
        "The first `analyze`": ["analyze"],
        "That, then the first `compare` and `screen`": ["analyze", "compare", "screen"],
        "A later `analyze`": ["warm"],
        "The first with `--out`, after those": ["report"],
        "`--help`": ["help"],
    }
    ours = results["ours"]
    rows = [[label, f"{sum(ours[key] for key in keys):.2f}"] for label, keys in parts.items()]
    table(["Process", "Seconds"], rows)


def show_reader(result):
    ours, theirs = result["jcaroc"], result["pandas"]
    assert math.isclose(ours["sum"], theirs["sum"], rel_tol=1e-12), "the readers disagree"
    rows = [
        [
            name,
            f"{each['seconds']:.2f}",
            f"{each['seconds'] / theirs['seconds']:.2f}×",
            f"{each['extra_mb']:.0f}",
        ]
        for name, each in (
            ("`pandas.read_csv(usecols=...)`", theirs),
            ("`read_table(columns=...)`", ours),
        )
    ]
    table(
        [
            f"Three columns of {result['file_mb']:.0f} MB",
            "Seconds",
            "Ratio",
            "MB beyond the imports",
        ],
        rows,
    )


def plot(results, ax):
    names = [name for name, each in WORKLOADS.items() if name in results and each.size]
    people = [sum(WORKLOADS[name].size[:2]) for name in names]
    style.axes(ax, "People in the study", "Seconds for a band, on one core")
    ax.loglog(
        people,
        [best(results[name]) * REPLICATES for name in names],
        "s--",
        color=style.RED,
        label="R quantreg",
    )
    ax.loglog(
        people,
        [results[name]["ours"]["seconds"] for name in names],
        "o-",
        color=style.BLUE,
        label="jcaroc",
    )
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter("{x:,g}")
    style.legend_above(ax)


def show(results, figure: Path):
    sections = {
        "band": show_band,
        "level": show_level,
        "follow_up": show_follow_up,
        "panel": show_panel,
        "score": show_score,
        "choice": show_choice,
        "markers": show_markers,
        "device": show_device,
        "rivals": show_rivals,
        "scaling": show_scaling,
        "growth": show_growth,
        "threads": show_threads,
        "processes": show_processes,
        "sweep": show_sweep,
        "startup": show_startup,
        "reader": show_reader,
    }
    for name, result in results.items():
        sections[name](result)
    against_earlier(results)
    if any(WORKLOADS[name].size for name in results.get("band", ())):
        layout = style.Layout(120)
        figure.write_bytes(
            layout.to_bytes(layout.draw(lambda ax: plot(results["band"], ax)), "svg")
        )


if __name__ == "__main__":
    path = Path(sys.argv[1])
    show(json.loads(path.read_text()), path.with_suffix(".svg"))

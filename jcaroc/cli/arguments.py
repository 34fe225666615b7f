"""The commands and their flags. This imports nothing heavy, so that --help is quick."""

import argparse
import re
from typing import Any, NoReturn, get_args

from jcaroc import options
from jcaroc.errors import InputError
from jcaroc.version import __version__

# In the order of --help: what a clinician needs first.
_GROUPS = {
    "essential": "what most runs need",
    "model": "more of the model",
    "validation": "the rule's accuracy, with --status",
    "people": "who is analysed, and how they were sampled",
    "follow_up": "a cohort with follow-up, where --status says how it ended",
    "clinical": "clinical questions; each adds a table",
    "groups": "comparing independent groups, with one formula",
    "planning": "planning a study, for one scenario, level and method",
    "output": "more output",
    "resampling": "intervals and resampling",
    "reading": "reading the file, where it is ambiguous",
    "machines": "where it runs; none of these changes a result",
}
_USUAL_LEVELS = " ".join(map(str, options.USUAL_LEVELS))
_EXAMPLES = {
    "analyze": [
        "study.csv --marker psa --covariates age site --status cancer --out results",
        'study.dta --formula "log(bili) ~ age" --status died --label "bili=Bilirubin (mg/dL)" --word --out results',
        "study.csv --marker psa --covariates age --status cancer --levels 0.9 --calibrate assured "
        "--save-rule rule.json",
        "cohort.csv --marker bnp --status end --case failure --competing death --time years --horizon 5",
    ],
    "compare": [
        "study.csv --marker psa phi --covariates age --status cancer --out results",
        "study.csv --marker psa --covariates age --status cancer --by site",
    ],
    "screen": [
        'study.csv --markers "protein_*" --covariates age sex --status cancer --out results'
    ],
    "combine": [
        'study.csv --markers "log(ca199)" lyve1 tff1 --base "log(ca199)" --covariates age sex --status cancer '
        "--out results",
        'study.csv --markers "protein_*" --select 5 --status cancer --levels 0.9 --save-rule rule.json',
    ],
    "apply": [
        "rule.json new.csv --out calls.csv",
        "rule.json cohort.csv --status cancer --prevalence sample --by site --report validation.html",
    ],
    "compile": ["--cases 5000 --controls 20000 --columns 6"],
    "simulate": [
        "--scenarios paper strong --sizes 100 150/352 --datasets 200 --out sweep",
        "--scenarios strong --levels 0.9 --required 0.75",
    ],
}


class _StoreLast(argparse.Action):
    """The last value of a repeated flag counts, and not in silence."""

    def __call__(self, parser: Any, options: Any, value: Any, flag: str | None = None) -> None:
        given = vars(options).setdefault("given", set())
        if self.dest in given and getattr(options, self.dest) != value:
            vars(options).setdefault("repeated", {})[flag] = value
        given.add(self.dest)
        setattr(options, self.dest, value)


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        # An abbreviation that works today could be ambiguous once a flag is added.
        super().__init__(
            allow_abbrev=False, formatter_class=argparse.RawDescriptionHelpFormatter, **settings
        )
        # No flag starts with a digit, so -1e3 and -1=-1 are values, as -999 is.
        self._negative_number_matcher = re.compile(r"-\.?\d")
        self.register("action", None, _StoreLast)
        self.groups = {name: self.add_argument_group(title) for name, title in _GROUPS.items()}

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See `{self.prog} --help`.")


def _choice(group: Any, flag: str, kind: Any, text: str, default: str | None = None) -> None:
    choices = get_args(kind)
    group.add_argument(
        flag, choices=choices, default=default or choices[0], help=f"{text} (default: %(default)s)"
    )


def _one(group: Any, flag: str, metavar: str, text: str, **settings: Any) -> None:
    group.add_argument(flag, metavar=metavar, help=text, **settings)


def _switch(group: Any, flag: str, text: str) -> None:
    group.add_argument(flag, action="store_true", help=text)


def _many(group: Any, flag: str, metavar: str, text: str, **settings: Any) -> None:
    group.add_argument(flag, nargs="+", action="extend", metavar=metavar, help=text, **settings)


def word_and_number(text: str) -> tuple[str, float]:
    word, equals, number = text.rpartition("=")
    if not equals:
        raise ValueError(text)
    return word, float(number)


def number_or_text(text: str) -> float | str:
    try:
        return int(text) if text.isdecimal() else float(text)
    except ValueError:
        return text


def _reading(parser: _Parser) -> None:
    text = "CSV, TSV, Excel, Parquet, Feather, Stata, SPSS or SAS; - for standard input"
    parser.add_argument("file", help=text)
    group = parser.groups["reading"]
    group.add_argument("--sheet", help="a workbook's sheet, by name or by number from 1")
    group.add_argument("--encoding", help="such as cp1250")
    group.add_argument("--delimiter", help='one character, or "tab"')
    _one(group, "--decimal", "MARK", "the decimal mark, . or ,", choices=[".", ","])
    _one(group, "--header-line", "N", "the line that names the columns", type=int)
    text = "of dates written like 01/02/2020"
    group.add_argument("--date-order", choices=get_args(options.DateOrder), help=text)
    text = "further values, codes or labels that mean missing; age=-1 is for one column"
    _many(group, "--missing", "VALUE", text, default=[])
    _choice(group, "--censored", options.Censored, "limit reads text such as <0.1 as 0.1")
    text = "numbers for results that are words, such as Undetermined=45"
    _many(group, "--read-as", "WORD=NUMBER", text, type=word_and_number)
    _one(group, "--latest-year", "YEAR", "the latest that a year of two digits may mean", type=int)


def _people(parser: _Parser, required: bool) -> None:
    essential, group = parser.groups["essential"], parser.groups["people"]
    _one(essential, "--status", "COLUMN", "tells cases from controls", required=required)
    text = "marks disease; not needed for 0/1, true/false, yes/no, case/control"
    _many(essential, "--case", "VALUE", text)
    _many(
        group,
        "--control",
        "VALUE",
        "marks controls, or with --time censoring (default: every other value)",
    )
    _one(group, "--cluster", "COLUMN", "marks rows that are not independent, such as a person's")
    _one(group, "--strata", "COLUMN", "groups that were sampled separately, such as sites")
    _switch(group, "--nest", "clusters are numbered anew in each stratum")
    _one(group, "--weights", "COLUMN", "sampling weights")
    _one(group, "--frequencies", "COLUMN", "in a table of counts, the people in each row")
    _one(group, "--subset", "CONDITION", "analyse only these rows, such as \"sex == 'f'\"")
    text = "weight the complete rows by a logistic model on these, which everybody has"
    _one(group, "--observed", "TERMS", text)
    text = "add no terms to the formula, --dropout or --observed, even where a check calls for them"
    group.add_argument("--as-specified", dest="adapt", action="store_false", help=text)
    follow_up = parser.groups["follow_up"]
    _one(follow_up, "--time", "COLUMN", 'each time of follow-up, or two columns as "exit - entry"')
    text = (
        'by when the event makes a case: in the unit of --time, or for durations such as "5 years"'
    )
    _one(follow_up, "--horizon", "TIME", text, type=number_or_text)
    _many(follow_up, "--competing", "VALUE", "events that rule it out; they count as controls")
    text = 'what loss to follow-up depends on, such as "strata(site) + age" (default: nothing)'
    _one(follow_up, "--dropout", "TERMS", text)


def _confidence(group: Any) -> None:
    _one(group, "--confidence-level", "SHARE", "(default: 0.95)", type=float, default=0.95)


def _resampling(parser: _Parser, resamples: int, levels: str) -> Any:
    text = f"the sensitivities to hold, or the specificities if those are fixed (default: {levels})"
    _many(parser.groups["essential"], "--levels", "LEVEL", text, type=float)
    group = parser.groups["resampling"]
    _confidence(group)
    _one(group, "--resamples", "N", "(default: %(default)s)", type=int, default=resamples)
    _one(group, "--seed", "N", "(default: 0)", type=int, default=0)
    _choice(group, "--resampling", options.Scheme, "exponential weights never lose a rare category")
    machines = parser.groups["machines"]
    text = "cores to use, as threads or, in a long screen or sweep, as processes (default: all)"
    _one(machines, "--workers", "N", text, type=int)
    text = "cpu, gpu, or one such as gpu:1 (default: the GPUs, if any)"
    machines.add_argument("--device", help=text)
    text = "where the simplex runs; auto takes a GPU if the job would repay its start"
    _choice(machines, "--pivots", options.Pivots, text)
    _one(machines, "--batch", "N", "replicates at a time", type=int)
    text = "(default: on a terminal)"
    machines.add_argument("--progress", action=argparse.BooleanOptionalAction, help=text)
    _switch(machines, "--distributed", "share the work under Slurm or Open MPI")
    _one(machines, "--coordinator", "ADDRESS:PORT", "or by hand: where host 0 listens")
    _one(machines, "--hosts", "N", "the number of hosts", type=int)
    _one(machines, "--host", "K", "this host's number, from 0", type=int)
    return group


def figure_width(text: str) -> float:
    width = options.COLUMN_WIDTHS.get(text) or float(text.removesuffix("mm"))
    if not 60 <= width <= 300:
        raise argparse.ArgumentTypeError(
            "give single, onehalf, double, or from 60 to 300 millimetres"
        )
    return width


def resolution(text: str) -> int:
    if not 50 <= int(text) <= 1200:
        raise argparse.ArgumentTypeError("give from 50 to 1200 dots an inch")
    return int(text)


def column_and_label(text: str) -> tuple[str, str]:
    column, _, label = text.partition("=")
    if not (column.strip() and label.strip()):
        raise argparse.ArgumentTypeError('write COLUMN=LABEL, as in "bili=Bilirubin (mg/dL)"')
    return column, label


def _labels(group: Any) -> None:
    text = 'names and units to show, such as "bili=Bilirubin (mg/dL)" (default: the file\'s own labels)'
    _many(group, "--label", "COLUMN=LABEL", text, type=column_and_label, dest="labels", default=[])


def _report(parser: _Parser) -> Any:
    group = _output(
        parser, "gets report.html, results.json, tables and figures; an earlier run's files go"
    )
    _switch(group, "--word", "also write manuscript.docx, with the methods, tables and figures")
    _labels(group)
    return group


def _output(parser: _Parser, contents: str) -> Any:
    _one(parser.groups["essential"], "--out", "FOLDER", contents)
    group = parser.groups["output"]
    _switch(group, "--json", "print the results as JSON, and nothing else")
    text = "svg, pdf or png (default: svg)"
    _many(group, "--figures", "FORMAT", text, choices=["svg", "pdf", "png"])
    text = "single (89 mm), onehalf (120 mm), double (183 mm), or millimetres (default: single)"
    _one(
        group,
        "--figure-width",
        "WIDTH",
        text,
        type=figure_width,
        default=options.COLUMN_WIDTHS["single"],
    )
    _one(
        group,
        "--dpi",
        "N",
        "of PNG files, and of dots in others (default: %(default)s)",
        type=resolution,
        default=options.DPI,
    )
    return group


def _people_and_file(parser: _Parser) -> None:
    model = parser.groups["model"]
    _choice(model, "--fixed", options.Measure, "the measure that thresholds hold level")
    _choice(model, "--ties", options.Ties, "how people on the threshold count")
    _people(parser, required=True)
    _switch(
        parser.groups["reading"],
        "--keep-case",
        "keep categories apart that differ only in letter case",
    )
    _reading(parser)


def _covariates(group: Any) -> None:
    adjustment = group.add_mutually_exclusive_group()
    _many(
        adjustment,
        "--covariates",
        "COLUMN",
        'to adjust for, or terms such as "C(plate)"',
        default=[],
    )
    _one(adjustment, "--formula", "TERMS", 'or a right side, such as "ns(age, 3) + sex"')


def _screen(parser: _Parser) -> None:
    model = parser.groups["essential"]
    _many(model, "--markers", "COLUMN", 'columns, or patterns such as "protein_*"', required=True)
    _covariates(model)
    text = "higher, lower or either: one, or one a marker (default: higher)"
    _many(model, "--direction", "WAY", text, choices=get_args(options.PanelDirection))
    _people_and_file(parser)
    resampling = _resampling(parser, 2000, f"{options.PANEL_LEVEL}, if the study reaches it")
    _choice(resampling, "--se", options.StandardError, "the standard error")
    _choice(resampling, "--interval", options.Interval, "the interval")
    _one(resampling, "--checkpoint", "FOLDER", "keep finished replicates, and resume from them")
    _report(parser)


def _study(parser: _Parser, several: bool) -> tuple[Any, Any]:
    model = parser.groups["essential"]
    marker = model.add_mutually_exclusive_group(required=True)
    if several:
        _many(marker, "--formula", "FORMULA", "two or more; later ones are compared with the first")
        text = "two or more; or one, to compare adjusted with unadjusted"
        _many(marker, "--marker", "COLUMN", text)
        text = "higher or lower: one, or one a formula"
        _many(model, "--direction", "WAY", text, choices=get_args(options.Direction))
    else:
        marker.add_argument("--formula", help='such as "log(psa) ~ age + site"')
        _one(marker, "--marker", "COLUMN", "instead of a formula")
        _choice(model, "--direction", options.Direction, "which values point to disease")
    _many(
        model,
        "--covariates",
        "COLUMN",
        'with --marker: to adjust for, or terms such as "C(plate)"',
        default=[],
    )
    return _curves(parser, "" if several else " (default: 0.8 1)")


def _curves(parser: _Parser, about_partial_area: str = "") -> tuple[Any, Any]:
    _people_and_file(parser)
    resampling = _resampling(parser, 2000, f"those of {_USUAL_LEVELS} that the study reaches")
    _choice(resampling, "--monotone", options.Monotone, "the repair of the band's curve", "roc")
    _one(resampling, "--checkpoint", "FOLDER", "keep finished replicates, and resume from them")
    output = _report(parser)
    text = f"also give the partial AUC between these levels{about_partial_area}"
    output.add_argument("--partial-area", nargs=2, type=float, metavar=("FROM", "TO"), help=text)
    return resampling, output


def _compare(parser: _Parser) -> None:
    resampling, _ = _study(parser, several=True)
    _choice(resampling, "--se", options.PairedError, "the standard error at single levels")
    _choice(resampling, "--band-method", options.BandMethod, "the band and its test")
    groups = parser.groups["groups"]
    _one(groups, "--by", "COLUMN", "the groups, such as sites")
    text = "the group to compare the others with (default: the first)"
    _one(groups, "--reference", "VALUE", text)


def share_or_sample(text: str) -> float | str:
    return text if text == "sample" else float(text)


def _prevalence(group: Any) -> None:
    text = 'gives predictive values; "sample" takes that of the file, if it is a cohort'
    _one(group, "--prevalence", "SHARE", text, type=share_or_sample)


def _questions(parser: _Parser) -> None:
    group = parser.groups["clinical"]
    text = "test that the estimate at the first level exceeds this"
    _one(group, "--required", "SHARE", text, type=float)
    _prevalence(group)
    text = "evaluate a cut-off of the marker for everybody: a number or a label. May be repeated."
    _one(group, "--cutoff", "VALUE", text, action="append")
    _switch(group, "--strict", "a value on the cut-off is negative")
    _one(group, "--by", "COLUMN", "evaluate that cut-off in these subgroups")
    text = "the threshold of least cost (default: at prevalence 0.5 and equal costs)"
    _switch(group, "--best", text)
    text = "the false alarms that a missed case is worth; implies --best"
    _one(group, "--cost-ratio", "RATIO", text, type=float)
    _one(group, "--save-best", "FILE", "save that rule, for `apply`; implies --best")
    text = "a decision curve at these risks; needs --prevalence"
    _many(group, "--risks", "SHARE", text, type=float)
    text = "rule out at this sensitivity, and in at this specificity"
    group.add_argument("--grey-zone", nargs=2, type=float, metavar=("OUT", "IN"), help=text)
    _one(group, "--save-grey-zone", "FILE", "save that rule with three outcomes, for `apply`")
    _switch(group, "--heterogeneity", "test whether accuracy depends on each covariate")
    text = "with --time, the area and the estimate at the first level at each of these"
    _many(group, "--horizons", "TIME", text, type=number_or_text)


def _analyze(parser: _Parser) -> None:
    resampling, output = _study(parser, several=False)
    _questions(parser)
    _limits(resampling)
    _one(output, "--subgroups", "FILE", "a table of covariate profiles to estimate for")
    _switch(output, "--subgroup-bands", "also each profile's whole curve, in a band")
    _rule(output)


def _combine(parser: _Parser) -> None:
    model = parser.groups["essential"]
    text = 'two or more columns, expressions such as "log(psa)", or patterns such as "protein_*"'
    _many(model, "--markers", "MARKER", text, required=True)
    _many(model, "--base", "MARKER", "those in use already; gives what the others add", default=[])
    text = "keep so many of the best markers, or those of the lasso, besides --base; the accuracy allows for that"
    _one(
        model,
        "--select",
        "N|lasso",
        text,
        type=lambda word: int(word) if word.isdecimal() else word,
    )
    _covariates(model)
    _choice(
        parser.groups["model"],
        "--direction",
        options.Direction,
        "which scores are to point to disease",
    )
    resampling, output = _curves(parser)
    _limits(resampling)
    _rule(output)


def _limits(resampling: Any) -> None:
    _choice(resampling, "--se", options.StandardError, "the standard error at single levels")
    _choice(resampling, "--interval", options.Interval, "the interval at single levels")
    _choice(resampling, "--band-method", options.BandMethod, "the simultaneous band")


def _rule(output: Any) -> None:
    _one(output, "--save-rule", "FILE", "save the thresholds at the first level, for `apply`")
    text = "how rules reach their level on new people: on average, assured, or not at all (default: mean)"
    output.add_argument("--calibrate", choices=[*get_args(options.Calibration), "none"], help=text)
    text = "of studies in which an assured rule does (default: 0.9)"
    _one(output, "--assurance", "SHARE", text, type=float)


def _apply(parser: _Parser) -> None:
    parser.add_argument("rule", help="from --save-rule of `analyze` or `combine`, or Rule.save")
    _reading(parser)
    essential, output = parser.groups["essential"], parser.groups["output"]
    _one(essential, "--out", "FILE", "the CSV to write (default: standard output)")
    _people(parser, required=False)
    text = "with --status, write the validation as FILE.html or FILE.docx"
    _one(essential, "--report", "FILE", text)
    _labels(output)
    _choice(output, "--incomplete", options.Incomplete, "rows with a missing value")
    _switch(output, "--json", "with --status, print the evaluation as JSON, and no CSV")
    validation = parser.groups["validation"]
    _confidence(validation)
    _prevalence(validation)
    _one(validation, "--by", "COLUMN", "evaluate the rule in these subgroups")
    _one(validation, "--against", "RULE", "compare the rule with this one, on the same people")


def _simulate(parser: _Parser) -> None:
    scenarios = "names from docs/simulation.md, or script.py:name for your own (default: paper)"
    essential = parser.groups["essential"]
    _many(essential, "--scenarios", "NAME", scenarios)
    _many(essential, "--sizes", "N", "each n, or cases/controls (default: 200)")
    text = "such as bootstrap-wald, band-stabilized, auc (default: auto-logit)"
    _many(essential, "--methods", "METHOD", text)
    _one(essential, "--datasets", "N", "a cell (default: 1000)", type=int, default=1000)
    planning = parser.groups["planning"]
    text = "find the size whose lower limit exceeds this"
    _one(planning, "--required", "SHARE", text, type=float)
    _one(planning, "--power", "SHARE", "(default: 0.8)", type=float, default=0.8)
    _one(planning, "--controls-per-case", "RATIO", "(default: 1)", type=float, default=1.0)
    _resampling(parser, 500, _USUAL_LEVELS)
    _output(parser, "keeps results as they finish; the same command resumes from it")


def _devices(parser: _Parser) -> None:
    text = "for the timed band (default: 20000 on a GPU; without one, no timing)"
    _one(parser, "--resamples", "N", text, type=int)


def _compile(parser: _Parser) -> None:
    kernels = parser.add_argument_group("also compile a GPU's kernels")
    text = "the model's coefficients, with its intercept: 3 for age + sex"
    text += " (default: 1 to 12, where JAX's CUDA build is installed)"
    _one(kernels, "--columns", "N", text, type=int)
    kernels.add_argument(
        "--device", help="cpu, gpu, or one such as gpu:1 (default: the GPUs, if any)"
    )
    group = parser.add_argument_group("also run a band of this size on the device")
    _one(group, "--cases", "N", "the number of cases", type=int)
    _one(group, "--controls", "N", "the number of controls", type=int)
    _choice(group, "--fixed", options.Measure, "the measure that the thresholds hold")
    _switch(group, "--weighted", "the study has sampling weights")
    _one(group, "--resamples", "N", "(default: %(default)s)", type=int, default=2000)


_COMMANDS: dict[str, tuple[str, Any]] = {
    "analyze": (
        "estimate a marker's adjusted ROC curve, its AUC and cut-offs, with a report",
        _analyze,
    ),
    "compare": (
        "compare markers or adjustments on the same people, or one marker between groups",
        _compare,
    ),
    "screen": ("rank a panel of markers, with control of the errors that picking brings", _screen),
    "combine": (
        "combine markers into one score, with its accuracy on new people and added value",
        _combine,
    ),
    "apply": ("add a saved rule's calls to a file; with --status, evaluate it too", _apply),
    "simulate": ("run a simulation sweep, or plan a study's size", _simulate),
    "devices": ("check each device against the CPU's answer, and time a GPU", _devices),
    "compile": (
        "compile the solver now, as when building a container, so that no later run waits",
        _compile,
    ),
}


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="jcaroc", description="Covariate-adjusted ROC analysis of a biomarker.")
    parser.add_argument("--version", action="version", version=f"jcaroc {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    for name, (text, add_flags) in _COMMANDS.items():
        examples = "".join(f"\n  jcaroc {name} {each}" for each in _EXAMPLES.get(name, ()))
        description = f"{text[0].upper()}{text[1:]}." + (
            f"\n\nexamples:{examples}" if examples else ""
        )
        command = commands.add_parser(name, help=text, description=description)
        add_flags(command)
        places = [each.dest for each in command._actions if not each.option_strings]
        command.usage = " ".join(["%(prog)s", *places, "[options]"])
    return parser

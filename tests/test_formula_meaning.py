"""A formula means what a user of R expects, or is refused. Designs are checked against columns made by hand."""

import json

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, cohort, fitted, same_span
from numpy.testing import assert_allclose

import jcaroc
from jcaroc import InputError, Rule
from jcaroc.data.cells.column import Reading, Table
from jcaroc.data.dataset import from_table
from jcaroc.data.design_options import DesignOptions
from jcaroc.data.formula import functions

DATA = cohort(cases=60, controls=60).assign(
    base=lambda d: np.random.default_rng(1).uniform(1, 2, len(d)),
    grade=lambda d: np.random.default_rng(2).integers(1, 5, len(d)),
)


def made(formula, data=DATA):
    return from_table([formula], data, DesignOptions(status="ill"), Reading())[0]


def design_of(design, rows):
    return design.covariates(design.read(Table(rows), design.parsed.covariates.columns))


def reloaded(rule, tmp_path):
    rule.save(tmp_path / "rule.json")
    return Rule.load(tmp_path / "rule.json")


@pytest.mark.parametrize(
    ("left", "expected"),
    [
        ("marker - base", DATA.marker - DATA.base),
        ("marker + base", DATA.marker + DATA.base),
        ("marker / base^2", DATA.marker / DATA.base**2),
        ("100 * (marker - base) / base", 100 * (DATA.marker - DATA.base) / DATA.base),
        ("-marker^2", -(DATA.marker**2)),
        ("marker**2 - 1", DATA.marker**2 - 1),
        ("marker * marker", DATA.marker**2),
        ("log(marker, 2) - log(base)", np.log2(DATA.marker) - np.log(DATA.base)),
        ("I((marker > 7) + (marker > 9) + (age > 60))", sum([DATA.marker > 7, DATA.marker > 9, DATA.age > 60])),
        ("(marker > 7) - (age > 60)", 1 * (DATA.marker > 7) - (DATA.age > 60)),
        ("-(marker > 8)", -1 * (DATA.marker > 8)),
        ("exp(marker > 8)", np.exp(1.0 * (DATA.marker > 8))),
        ("marker > 8 & !sex == 'm' | age < 45", (DATA.marker > 8) & (DATA.sex != "m") | (DATA.age < 45)),
        ("ifelse(site %in% c('west', 'North'), age %% 7, age %/% 7)",
         np.where(DATA.site != "south", DATA.age % 7, DATA.age // 7)),
    ],
)  # fmt: skip
def test_the_left_side_is_arithmetic(left, expected, tmp_path):
    assert_allclose(made(f"{left} ~ 1").marker, np.asarray(expected, float))
    rule = reloaded(fitted(DATA, f"{left} ~ 1").rule(0.5), tmp_path)
    plain = fitted(DATA.assign(y=expected), "y ~ 1").rule(0.5).classify(DATA.assign(y=expected))
    pd.testing.assert_frame_equal(rule.classify(DATA).iloc[:, :2], plain)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("marker - nosuch ~ age", "'nosuch' is not in the data"),
        ("marker ~ age - nosuch", "'nosuch' is not in the data"),
        ("marker ~ . - nosuch", "'nosuch' is not in the data"),
        ("marker ~ age + nosuch - nosuch", "'nosuch' is not in the data"),
        ("marker ~ age - base", r"I\(age - base\)"),
        ("marker ~ sex + (-age)", r"I\(-age\)"),
        ("marker ~ sex + (age - 1)", r"I\(age - 1\)"),
        ("marker ~ age + age^2", r"I\(age\^2\)"),
        ("marker ~ age**2", r"I\(age\^2\)"),
        ("marker ~ base / age^2", r"I\(age\^2\)"),
        ("marker ~ log(age)^3", r"I\(log\(age\)\^3\)"),
        ("marker ~ age^0.5", r"I\(age\^2\)"),
        ("marker ~ age * age", r"I\(age\^2\)"),
        ("marker ~ age:sex:age", r"I\(age\^2\)"),
        ("marker ~ age / 10", r"inside I\(\)"),
        ("marker ~ age > 60", r"inside I\(\)"),
        ("marker ~ age sex", "Join terms"),
        ("marker ~ c.age#c.age", "cannot be read"),
        ("marker # base ~ age", "cannot be read"),
        ("marker:base ~ age", "cannot be read"),
        ("marker ~ age ~ sex", "cannot be read"),
        ("marker ~ I(age, base)", "not allowed"),
        ("marker ~ poly(age, base)", "not allowed"),
        ("marker ~ center(age, 50)", "one too many"),
        ("marker ~ poly(age, 0)", "makes no column"),
        ("marker ~ bs(age, knots=[5, 60])", "knots must lie between"),
        ("marker ~ ns(age, knots=200)", "knots must lie"),
        ("marker ~ age + C(age > 200)", "for everybody"),
        ("marker ~ I(site == 'east')", "'east', which is not a value"),
        ("marker ~ I(age == 'old')", "compares numbers"),
        ("marker ~ I(site > 'south')", "no order"),
        ("marker ~ C(site, levels=['west', 'south'])", "'north' in rows"),
        ("marker ~ relevel(site, ref='east')", "'east', which is not a value"),
        ("marker ~ I(log(age - 50) > 1)", "undefined"),
        ("marker ~ log(C(site))", "no arithmetic"),
    ],
)
def test_nothing_typed_vanishes(formula, message):
    with pytest.raises(InputError, match=message):
        fitted(DATA, formula)


def test_a_square_lost_in_a_product_of_sums_is_refused():
    with pytest.raises(InputError, match=r"I\(age\^2\)"):
        fitted(DATA, "marker ~ age * (age + sex)")


@pytest.mark.parametrize(
    ("right", "terms"),
    [
        ("(age + sex)^2", "age sex[T.m] age:sex[T.m]"),
        ("age * sex - age:sex", "age sex[T.m]"),
        ("sex / age", "sex[T.m] sex[f]:age sex[m]:age"),
        ("C(grade) + grade:age", "C(grade)[T.2.0] C(grade)[T.3.0] C(grade)[T.4.0] grade:age"),
        ("factor(site)", "factor(site)[T.south] factor(site)[T.west]"),
        ("as.factor(grade)", "as.factor(grade)[T.2] as.factor(grade)[T.3] as.factor(grade)[T.4]"),
        (". - site - grade - ill", "age sex[T.m] base"),
    ],
)
def test_terms(right, terms):
    assert made(f"marker ~ {right}").model.terms == ("Intercept", *terms.split())


@pytest.mark.parametrize(
    "right",
    [
        "relevel(site, ref='02')",
        "relevel(factor(site), '02')",
        "relevel(as.factor(site), ref=2)",
        "factor(site, levels=c('02', '01', '03'))",
        "C(site, Treatment(reference='02'))",
        "C(site, contr.treatment(2))",
    ],
)
def test_a_reference_is_found_among_codes_with_leading_zeros(right):
    data = DATA.assign(site=DATA.site.map({"north": "01", "south": "02", "west": "03"}))
    assert_allclose(
        made(f"marker ~ {right}", data).x[:, 1:].T, [data.site == "01", data.site == "03"]
    )


def test_a_dot_is_every_column_without_another_role(tmp_path):
    data = DATA.assign(id=range(120), w=1.5, **{"Unnamed: 0": range(120), "CA 19-9": DATA.age % 7})
    roc = fitted(data, "marker - base ~ . - grade", cluster="id", weights="w")
    assert roc.formula == "marker - base ~ age + sex + site + `CA 19-9`"
    reloaded(roc.rule(0.8), tmp_path).thresholds(data[["age", "sex", "site", "CA 19-9"]])
    pair = jcaroc.compare(
        ["marker ~ .", "base ~ .^2"], DATA.drop(columns=["site", "grade"]), status="ill"
    )
    assert pair.formulas == ["marker ~ age + sex", "base ~ age + sex + age:sex"]


def test_knots_may_come_in_any_order():
    assert_allclose(
        made("marker ~ bs(age, knots=[65, 50])").x, made("marker ~ bs(age, knots=c(50, 65))").x
    )


@pytest.mark.parametrize("function", ["cr", "cs", "cc"])
def test_a_cubic_spline_stands_beside_the_intercept(function):
    beside, alone = (made(f"marker ~ {start} + {function}(age, df=4)").x for start in "10")
    assert beside.shape == alone.shape == (120, 4)
    assert same_span(beside, alone)


R_SPLINES = pd.read_csv(ROOT / "tests" / "expected" / "natural_splines.csv")


@pytest.mark.parametrize("call", R_SPLINES.call.unique())
def test_natural_splines_span_the_space_of_rs_inside_and_outside_the_data(call):
    theirs = R_SPLINES[R_SPLINES.call == call].pivot(
        index=["row", "x"], columns="column", values="value"
    )
    data = pd.DataFrame({"x": theirs.index.get_level_values("x"), "ill": np.arange(34) % 2, "y": 1})
    ours = design_of(made(f"y ~ 0 + {call}", data[:30]).model, data)
    assert ours.shape == theirs.shape
    assert same_span(ours, theirs.to_numpy())


ARGUMENTS = {"power": ", 2", "minimum": ", 6", "maximum": ", 6", "clip": ", 5, 7", "round": ", 1"}
ARGUMENTS |= {"where": " > 6, 1, 3", "poly": ", 2", "sign": " - 6", "relevel": " > 6, ref='TRUE'"}
ARGUMENTS |= dict.fromkeys(["bs", "ns", "cr", "cs", "cc"], ", df=4")
ARGUMENTS |= dict.fromkeys(["C", "factor", "as.factor"], " > 6")
FUNCTIONS = ["I", *functions.ELEMENTWISE, *functions.TRANSFORMS, *functions.CATEGORIES]
ODD_NAMES = {
    "lambda": "`lambda`",
    "C": "C",
    "log": "log",
    "np": "np",
    "1": "`1`",
    "a`b": "Q('a`b')",
}
ODD_NAMES |= {"Crohn's (y)": "Crohn's (y)", 'say "x"': '`say "x"`', "x": "Q('x')", "µg.l": "µg.l"}


@pytest.mark.parametrize("function", FUNCTIONS)
def test_every_function_works_nested_under_odd_names_and_in_a_saved_rule(function, tmp_path):
    assert f"`{function}`" in (ROOT / "docs" / "input.md").read_text("utf-8")
    values = DATA.age / 10

    def formula(column):
        term = f"{function}(center({column}) + 6{ARGUMENTS.get(function, '')})"
        return f"marker ~ {term} + C(site)"

    rule = fitted(DATA.assign(v=values), formula("v")).rule(0.5)
    expected = rule.thresholds(DATA.assign(v=values))
    for name, typed in ODD_NAMES.items():
        data = DATA.assign(**{name: values})
        loaded = reloaded(fitted(data, formula(typed)).rule(0.5), tmp_path)
        assert_allclose(loaded.thresholds(data[5:7]), expected[5:7], rtol=1e-12)


@pytest.mark.parametrize(
    "term", ["scale(poly(age, 2))", "center(cr(age, df=3))", "I(ns(age, 2) * 2)"]
)
def test_a_basis_may_be_transformed(term, tmp_path):
    roc = fitted(DATA, f"marker ~ {term}")
    assert len(roc.terms) == 3
    loaded = reloaded(roc.rule(0.8), tmp_path)
    assert_allclose(loaded.thresholds(DATA[3:4]), roc.rule(0.8).thresholds(DATA)[3:4])


def random_number(rng, depth):
    """An expression, and its values by hand."""
    if depth == 0:
        name = rng.choice(["age", "base", "grade"])
        return rng.choice([name, f"`{name}`", f"Q('{name}')"]), DATA[name].to_numpy(float)
    (a, x), (b, y) = random_number(rng, depth - 1), random_number(rng, rng.integers(depth))
    cut = round(float(np.median(x)), 2) + 0.001
    choices = [
        (f"({a} + {b})", x + y),
        (f"({a} - {b})", x - y),
        (f"({a} * {b})", x * y),
        (f"({a} / (1 + {b}^2))", x / (1 + y**2)),
        (f"log(1 + abs({a}))", np.log(1 + abs(x))),
        (f"center({a})", x - x.mean()),
        (f"(center({a}) * center({a}))", (x - x.mean()) ** 2),
        (f"scale({a} + marker)", (lambda v: (v - v.mean()) / v.std(ddof=1))(x + DATA.marker.to_numpy())),
        (f"(({a} > {cut}) + (sex == 'm') + (age > 60))", 1.0 * (x > cut) + (DATA.sex == "m") + (DATA.age > 60)),
        (f"pmax({a}, {b})", np.maximum(x, y)),
    ]  # fmt: skip
    text, values = choices[rng.integers(len(choices))]
    return text, np.asarray(values)


def random_factor(rng):
    """A factor, and columns by hand that span it together with the intercept."""
    text, x = random_number(rng, rng.integers(3))
    age = (DATA.age.to_numpy() - 60) / 10
    cubes = [age, age**2, age**3, (age + 1).clip(0) ** 3, (age - 0.5).clip(0) ** 3]
    choices = [
        (f"I({text})", [x]),
        (f"I({text})", [x]),
        ("poly(center(age), 2)", [age, age**2]),
        ("bs(age, knots=c(65, 50))", cubes),
        ("sex", [DATA.sex == "m"]),
        ("relevel(site, 'west')", [DATA.site == "north", DATA.site == "south"]),
        ("C(grade, contr.sum)", [DATA.grade == each for each in (2, 3, 4)]),
        ("grade", [DATA.grade]),
    ]
    text, columns = choices[rng.integers(len(choices))]
    return text, [np.asarray(each, float) for each in columns]


@pytest.mark.parametrize("seed", range(80))
def test_random_formulas_give_the_design_made_by_hand_on_any_rows(seed):
    rng = np.random.default_rng(seed)
    left, y = random_number(rng, rng.integers(3))
    (a, first), (b, second), (c, third) = (random_factor(rng) for _ in range(3))
    is_crossed = a != b and rng.random() < 0.6
    products = [u * v for u in first for v in second] if is_crossed else []
    by_hand = np.column_stack([np.ones(len(DATA)), *first, *second, *third, *products])
    study = made(f"marker - {left} ~ {a} {'*' if is_crossed else '+'} {b} + {c}")
    assert_allclose(study.marker, DATA.marker - y, atol=1e-9)
    assert same_span(study.x, by_hand)
    for size in (1, 3, 50):
        rows = rng.choice(len(DATA), size)
        assert_allclose(design_of(study.model, DATA.iloc[rows]), study.x[rows], atol=1e-9)


def test_thresholds_and_subgroups_do_not_depend_on_the_other_rows():
    roc = fitted(DATA, "marker ~ age + I(center(age) * center(age))")
    assert_allclose(roc.thresholds(DATA[:3], 0.8), roc.thresholds(DATA, 0.8)[:3])
    few, more = (roc.subgroups(DATA[:n], 0.8, n_resamples=20).specificity for n in (2, 9))
    assert_allclose(few, more[:2])


OLD_RULES = json.loads((ROOT / "tests" / "stored" / "version-1" / "rules.json").read_text("utf-8"))


@pytest.mark.parametrize("stored", OLD_RULES["rules"], ids=lambda each: each["rule"]["formula"])
def test_rules_of_format_1_call_people_as_they_did_and_say_if_they_were_misread(stored, tmp_path):
    (tmp_path / "old.json").write_text(json.dumps(stored["rule"]))
    old = Rule.load(tmp_path / "old.json")
    for rule in (old, reloaded(old, tmp_path)):
        calls = rule.classify(OLD_RULES["people"])
        assert_allclose(calls.threshold, stored["threshold"], rtol=1e-12)
        assert calls.positive.tolist() == stored["positive"]
        assert any("misread" in note for note in calls.attrs["warnings"]) == stored["misread"]

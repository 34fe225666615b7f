"""The allow-list, awkward names, limits, and the kinds of table."""

import numpy as np
import polars
import pyarrow
import pytest
from helpers import cohort, fitted
from numpy.testing import assert_allclose

from jcaroc import InputError


@pytest.mark.parametrize(
    "term",
    [
        "__import__('pathlib').Path({trace}).touch()",
        "{{open({trace}, 'w')}}",
        "I(age.to_csv({trace}))",
        "np.savetxt({trace}, age)",
        "C(sex, levels=[open({trace}, 'w')])",
        "C(sex, levels=['`', open({trace}, 'w'), '`'])",
        "bs(age, df=open({trace}, 'w'))",
        "I(age + (lambda: open({trace}, 'w'))())",
        "I([open({trace}, 'w') for _ in age])",
        "I(age.__class__)",
        "I(age - age.mean())",
        "I(age * 9**9**9)",
        "log(age, age)",
        "scale(age, _state=1)",
    ],
)
def test_code_in_a_formula_is_refused_before_it_runs(term, tmp_path):
    term = term.format(trace=repr(str(tmp_path / "trace")))
    for formula in (f"marker ~ {term}", f"{term} ~ 1"):
        with pytest.raises(InputError):
            fitted(formula=formula)
    assert not (tmp_path / "trace").exists()


@pytest.mark.parametrize(
    "right",
    [
        "*".join(f"v{j}" for j in range(40)),
        f"({'+'.join(f'v{j}' for j in range(40))})**30",
        "bs(age, df=100000000)",
        "poly(age, 100000000)",
        " + ".join(["age"] * 1000),
        " + ".join(["age"] * 4000),
    ],
    ids=["products", "power", "spline", "polynomial", "terms", "length"],
)
def test_oversized_formulas_are_refused_before_they_are_built(right):
    with pytest.raises(InputError, match="limit"):
        fitted(formula=f"marker ~ {right}")


@pytest.mark.parametrize(
    "formula",
    [
        "CA 19-9 ~ âge.ans + sex",
        "log(`CA 19-9`) ~ I(âge.ans / 10) + `sex`",
        "ca 19-9 ~ Q('âge.ans') + SEX",
    ],
)
def test_awkward_names_work_with_and_without_backticks(formula):
    data = cohort()
    expected = fitted(data, "log(marker) ~ age + sex" if "log" in formula else "marker ~ age + sex")
    roc = fitted(data.rename(columns={"marker": "CA 19-9", "age": "âge.ans"}), formula)
    assert_allclose(roc.curve().table, expected.curve().table, atol=1e-10)
    assert_allclose(roc.unadjusted().curve().table, expected.unadjusted().curve().table)


@pytest.mark.parametrize(
    "right",
    [
        "0 + site",
        "C(site, contr.sum)",
        "C(site, Treatment('west'))",
        "I(site == 'west') + I(site == 'south')",
    ],
)
def test_codings_of_one_model_give_one_curve(right):
    assert_allclose(
        fitted(formula=f"marker ~ {right}").curve().table,
        fitted(formula="marker ~ site").curve().table,
        atol=1e-10,
    )


@pytest.mark.parametrize(
    "convert",
    [
        polars.from_pandas,
        pyarrow.Table.from_pandas,
        lambda data: polars.from_pandas(data).with_columns(
            polars.col("sex").cast(polars.Categorical)
        ),
        lambda data: {name: column.to_numpy() for name, column in data.items()},
        lambda data: data.convert_dtypes(),
        lambda data: data.astype({"sex": "category", "ill": bool}).set_axis(np.zeros(len(data))),
    ],
)
def test_every_kind_of_table_gives_the_same_fit(convert):
    data = cohort()
    data = data.assign(age=data.age.mask(data.index == 4), sex=data.sex.mask(data.index == 300))
    roc = fitted(convert(data))
    assert roc.n_dropped == 2
    assert_allclose(roc.coefficients(0.8).estimate, fitted(data).coefficients(0.8).estimate)

"""`AddedValue`: what some markers add to a score of the others."""

import copy
from functools import cached_property
from itertools import compress
from typing import Unpack

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jcaroc.arrays import as_range
from jcaroc.docstrings import documented
from jcaroc.errors import printable
from jcaroc.model import warning_messages as messages
from jcaroc.model.combination.learning import LearntScore
from jcaroc.model.combination.tables import ScoreTables, area_over, at_levels
from jcaroc.model.compare.formulas import Comparison
from jcaroc.model.tables import of_all_repeats
from jcaroc.options import Monotone, PairedError, PlanOptions, check_choice
from jcaroc.report.results import Method
from jcaroc.roc.combination.added_value import N_PERMUTATIONS, AddedValueTests
from jcaroc.roc.combination.repeats import Repeated
from jcaroc.roc.combination.skewness import are_very_skewed
from jcaroc.roc.covariates.adequacy import is_out_of_reach
from jcaroc.warn import Caution, held_back

_SUMMED_FOR_THE_LASSO = 5  # of the largest statistics, in the test


@documented
class AddedValue(ScoreTables):
    """The score of all the markers, less the score of those in `base`, on new people. It is a `Score`'s `added`.

    `test` asks whether the new markers carry any information. `at` and `auc` say how much these weights gain by it.
    Their limits may include zero when the test rejects: a real gain can be small, and learning more weights costs some.

    Attributes:
        markers: The new markers.
        base: Those that are in use already.
        base_weights: Their weights in a score of their own.

    Example:
        >>> score = jcaroc.combine(["bmi", "hba1c"], "age", data, status="diabetes", base="bmi")
        >>> score.added.markers
        ['hba1c']
    """

    def __init__(self, whole: LearntScore, base: LearntScore, about_data: list[Caution]) -> None:
        super().__init__(whole, about_data)
        self._base = base
        self.markers = [whole.ranked_names[at] for at in whole.places if at not in base.places]
        self.base = list(base.names)
        self.base_weights = pd.Series(base.weights, base.names, name="weight")

    @cached_property
    def _pair(self) -> Comparison:
        models = [copy.copy(each.left_out) for each in (self._base, self._learnt)]
        for each in models:
            each.warnings = []  # those of the score's earlier results are not the gain's
        return Comparison(models, self._learnt.settings.origin)

    def at(
        self,
        levels: ArrayLike,
        *,
        monotone: Monotone = "none",
        se: PairedError = "auto",
        confidence_level: float = 0.95,
        **resampling: Unpack[PlanOptions],
    ) -> pd.DataFrame:
        """The gain in specificity at these sensitivities (or the reverse).

        Args:
            se: With `"auto"` too it is the bootstrap's, but beyond the sample's reach the limits are -1 and 1.

        Returns:
            The columns of `Comparison.at`, and `apparent`. There is no p-value, since that is `test`'s.

        Raises:
            InputError: For all that `Comparison.at` refuses.

        Example:
            >>> score = jcaroc.combine(["bmi", "hba1c"], "age", data, status="diabetes", base="bmi")
            >>> bool(score.added.at(0.9, n_resamples=200).lower[0] > 0)
            True
        """
        check_choice("se", se, PairedError)
        with held_back():
            table = self._pair.at(
                levels,
                monotone=monotone,
                se="bootstrap",
                confidence_level=confidence_level,
                **resampling,
            )
        asked = table[self._pair.fixed].to_numpy()
        if se == "auto":
            study = self._learnt.typical.study
            is_open = is_out_of_reach(study, asked, confidence_level)
            table.loc[is_open, ["lower", "upper"]] = -1.0, 1.0
        return self._gain(table, at_levels(asked, monotone, self._learnt, self._base))

    def auc(
        self,
        levels: ArrayLike = (0, 1),
        *,
        confidence_level: float = 0.95,
        **resampling: Unpack[PlanOptions],
    ) -> pd.DataFrame:
        """The gain in the area under the curve, or in its unscaled part over a range of levels.

        Args:
            levels: The two ends of a range of the fixed measure, such as `(0.8, 1)`; by default the
                whole curve.

        Returns:
            One row: `formula`, `reference`, `difference`, `se`, `lower`, `upper` and `apparent`.

        Raises:
            InputError: If `levels` is not two different numbers from 0 to 1.

        Example:
            >>> score = jcaroc.combine(["bmi", "hba1c"], "age", data, status="diabetes", base="bmi")
            >>> bool(score.added.auc(n_resamples=100).lower[0] > 0)
            True
        """
        with held_back():
            table = self._pair.auc(levels, confidence_level=confidence_level, **resampling)
        return self._gain(table, area_over(as_range(levels), self._learnt, self._base))

    def test(self) -> pd.DataFrame:
        """The test that the new markers add nothing, at any level.

        That is the hypothesis that their logistic coefficients are all zero (Pepe et al. 2013). It has the robust
        score test (Boos 1992), which allows for clusters and weights, and needs no resamples. Its p-value is
        that of random signs, and nears the chi-squared one in large studies. After `select` it is a
        permutation test of the best candidates, which each permutation chooses anew. `df` is then their number.

        Returns:
            One row: `statistic`, `df` and `p_value`.

        Example:
            >>> score = jcaroc.combine(["bmi", "hba1c"], "age", data, status="diabetes", base="bmi")
            >>> bool(score.added.test().p_value[0] < 0.001)
            True
        """
        markers, select = self._learnt.markers, self._learnt.select
        everybody, values = markers.everybody, markers.analysed
        base, new = values[:, markers.base], np.delete(values, markers.base, axis=1)
        tests = AddedValueTests(everybody.x, base, new, everybody.design)
        is_skewed = are_very_skewed(values, everybody.design.counts)
        method: Method = {"normal_scores": list(compress(markers.names, is_skewed))}
        if select is None:
            found = tests.of_all()
            method["test"] = "robust score"
        else:
            count = _SUMMED_FOR_THE_LASSO if select == "lasso" else select
            found = tests.of_best(count, self._learnt.settings.seed)
            method |= {"test": "permutation", "n_permutations": N_PERMUTATIONS}
        table = pd.DataFrame([found])[["statistic", "df", "p_value"]]
        return self._result(table, messages.about_size(self._learnt.typical), method)

    def __repr__(self) -> str:
        return printable(
            f"What {', '.join(self.markers)} add{'s' * (len(self.markers) == 1)} to {', '.join(self.base)}. "
            "Use .test(), .at() or .auc()."
        )

    def _gain(self, table: pd.DataFrame, found: Repeated) -> pd.DataFrame:
        """From a comparison's table, whose limits and p-value take the two scores as given."""
        confidence = table.attrs["method"]["confidence_level"]
        table = of_all_repeats(table, "difference", found, confidence)
        return self._as_own(table.drop(columns="p_value"))

"""The statistics, on arrays, for a marker that rises in the fitted group. See docs/method.md.

Here a `quantile` is one minus a level, and an `estimate` is the share of the counted group that the
thresholds call correctly: the specificity, when sensitivity is fixed.
"""

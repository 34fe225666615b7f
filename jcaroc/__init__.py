"""Covariate-adjusted ROC analysis: a threshold for each person, and a band for the whole curve.

Example:
    >>> import jcaroc
    >>> roc = jcaroc.fit("hba1c ~ age + sex", jcaroc.datasets.nhanes_diabetes(), status="diabetes")
    >>> roc.at([0.95, 0.90]).specificity.round(2).tolist()
    [0.48, 0.75]
"""

import lazy_loader

from jcaroc.version import __version__ as __version__

# The public names are in __init__.pyi. Each is imported on first use, so that `jcaroc --help` waits
# for none of JAX, Numba and pandas.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

"""Three standard errors side by side, with a discrete covariate and a fixed specificity.

python validation/kernel_density_study.py [--datasets 1000]

The question is that of the third simulation of Li et al. (2021). Their design and bandwidth are not available, so
these are ours: three strata, whose cases and controls are normal with their own means and spreads, and Gaussian
kernels with Silverman's bandwidth. The kernel-density error is the delta method's, after Janes and Pepe (2009).
"""

import numpy as np
import pandas as pd
from promises_study import run
from scipy import special, stats

import jcaroc
from jcaroc.warn import quietly

SPECIFICITIES = np.array([0.95, 0.9, 0.8])
# By stratum. Controls have a standard deviation of one.
SHARE_OF_CONTROLS, SHARE_OF_CASES = np.array([0.4, 0.35, 0.25]), np.array([0.25, 0.35, 0.4])
MEAN_OF_CONTROLS, GAP, SPREAD_OF_CASES = (
    np.array([0, 0.5, 1]),
    np.array([1.2, 1.5, 1.8]),
    np.array([1, 1.2, 1.4]),
)


def truth(specificity):
    return SHARE_OF_CASES @ stats.norm.cdf((GAP - stats.norm.ppf(specificity)) / SPREAD_OF_CASES)


def draw(rng, cases, controls):
    ill = np.arange(cases + controls) < cases
    stratum = np.r_[
        rng.choice(3, cases, p=SHARE_OF_CASES), rng.choice(3, controls, p=SHARE_OF_CONTROLS)
    ]
    noise = rng.normal(size=len(ill))
    marker = MEAN_OF_CONTROLS[stratum] + np.where(
        ill, GAP[stratum] + SPREAD_OF_CASES[stratum] * noise, noise
    )
    return pd.DataFrame({"ill": ill, "stratum": stratum, "marker": marker})


def density(values, at):
    spread = min(values.std(ddof=1), stats.iqr(values) / 1.34)
    return stats.norm.pdf(at, values, 0.9 * spread * len(values) ** -0.2).mean()


def kernel_density_error(data, specificity, estimate):
    variance = estimate * (1 - estimate) / data.ill.sum()
    for _, people in data.groupby("stratum"):
        cases, controls = (people.marker[people.ill == each].to_numpy() for each in (True, False))
        threshold = np.quantile(controls, specificity, method="inverted_cdf")
        slope = density(cases, threshold) / density(controls, threshold)
        share = len(cases) / data.ill.sum()
        variance += specificity * (1 - specificity) * (share * slope) ** 2 / len(controls)
    return np.sqrt(variance)


def errors(data, specificity, **resampling):
    """Coverage of plain logit limits, and the mean error over the estimate's true standard deviation."""
    roc = jcaroc.fit("marker ~ C(stratum)", data, status="ill", fixed="specificity")
    bootstrap, default = (
        roc.at(specificity, se=se, **resampling).iloc[0] for se in ("bootstrap", "auto")
    )
    estimate = bootstrap.sensitivity
    found = {
        "bootstrap": bootstrap.se,
        "kernel density": kernel_density_error(data, specificity, estimate),
    }
    try:
        found = {"sample-based": roc.at(specificity, se="sample").se[0]} | found
    except jcaroc.InputError:
        found = {"sample-based": np.nan} | found
    distance = (
        abs(special.logit(estimate) - special.logit(truth(specificity))) * estimate * (1 - estimate)
    )
    row = {}
    for name, se in found.items():
        row[name] = np.nan if np.isnan(se) else distance <= 1.96 * se
        row |= {f"estimate: {name}": estimate, f"student: {name}": se}
    row["default limits"] = default.lower <= truth(specificity) <= default.upper
    return row | {"no sample-based error": np.isnan(found["sample-based"])}


STUDIES = {errors: [(f"specificity {each}", n, n) for each in SPECIFICITIES for n in (100, 400)]}


@quietly()
def one(study, cell, options, number):
    name, *size = cell
    data = draw(np.random.default_rng([options.seed, *size, number]), *size)
    return study(data, float(name.split()[-1]), n_resamples=options.resamples, seed=number)


if __name__ == "__main__":
    run(STUDIES, one, __doc__, resamples=200)

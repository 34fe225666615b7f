"""A made-up cohort with follow-up, whose true curve is known."""

import numpy as np
import pandas as pd

HORIZON = 5


def draw_cohort(
    rng: np.random.Generator,
    cases: int,
    controls: int,
    gap: float,
    loss: float,
    slopes: tuple[float, float] = (0.0, 0.0),
    visits: int = 0,
) -> pd.DataFrame:
    """The sizes are the numbers expected with and without the event by five years, if nobody were lost.

    The marker is normal, and `gap` higher in those with the event. `loss` is the hazard of being lost, which
    `slopes` raise for each ten years of age and each unit of the marker. With `visits` a year, times are tied.
    """
    n = cases + controls
    is_ill = rng.random(n) < cases / n
    age = rng.uniform(45, 75, n)
    marker = gap * is_ill + (age - 60) / 20 + rng.normal(size=n)
    onset = np.where(is_ill, rng.uniform(0, HORIZON, n), np.inf)
    death = np.where(is_ill, np.inf, rng.exponential(40 * np.exp((60 - age) / 15)))
    lost = rng.exponential(np.exp(-slopes[0] * (age - 60) / 10 - slopes[1] * marker) / loss)
    times = np.array([onset, death, np.minimum(lost, rng.uniform(HORIZON + 0.1, 2 * HORIZON, n))])
    if visits:
        times = np.ceil(times * visits) / visits
    end = pd.Categorical.from_codes(times.argmin(axis=0), ["event", "death", "censored"])
    return pd.DataFrame({"marker": marker, "age": age, "years": times.min(axis=0), "end": end})

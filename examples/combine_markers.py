"""Learn the combination of markers with the best adjusted specificity at 95% sensitivity.

    python examples/combine_markers.py [--splits 10]

optax follows the gradient of `jcaroc.smooth.adjusted_specificity`. The result is judged exactly on
held-out people, beside logistic regression. The data are simulated: three markers that rise with
age, of which the strongest misses a fifth of the cases altogether.
"""

import argparse
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import optax
from scipy.optimize import minimize

import jcaroc
from jcaroc.smooth import adjusted_specificity

SENSITIVITY = 0.95


def draw(rng: np.random.Generator, n: int) -> tuple[np.ndarray, np.ndarray]:
    """Markers, (2, n, 3), and ages, (2, n): first the cases, then the controls."""
    age = rng.uniform(-1, 1, (2, n)) + np.array([[0.2], [0]])
    markers = rng.normal(size=(2, n, 3)) + age[..., None] * [1.0, 0.5, -0.5]
    markers[0] += np.column_stack([3.0 * (rng.random(n) < 0.8), np.full(n, 1.0), np.full(n, 0.7)])
    return markers, age


def logistic(markers: np.ndarray, age: np.ndarray) -> np.ndarray:
    """The markers' coefficients in a logistic regression that has age in it too."""
    x = np.dstack([markers, age, np.ones_like(age)]) * np.array([1, -1])[:, None, None]
    return minimize(lambda b: np.logaddexp(0, -x @ b).mean(), np.zeros(5)).x[:3]


@jax.jit
def learn(markers, age, start):
    def loss(weights):
        score = markers @ (
            weights / jnp.linalg.norm(weights)
        )  # a fixed scale, for a fixed bandwidth
        return -adjusted_specificity(*score, *age, sensitivity=SENSITIVITY, bandwidth=0.5, steps=20)

    optimiser = optax.adam(optax.cosine_decay_schedule(0.05, 100))

    def step(carry, _):
        weights, state = carry
        updates, state = optimiser.update(jax.grad(loss)(weights), state)
        return (optax.apply_updates(weights, updates), state), None

    start = start / jnp.linalg.norm(start)
    return jax.lax.scan(step, (start, optimiser.init(start)), length=100)[0][0]


def judge(weights, markers: np.ndarray, age: np.ndarray) -> float:
    roc = jcaroc.fit_arrays(*(markers @ np.asarray(weights, float)), *age)
    return roc.at(SENSITIVITY, se="sample").specificity[0]


def main(splits: int) -> None:
    # The two groups' ages overlap only in part, by design, and the linear model holds for both.
    warnings.filterwarnings("ignore", ".*range of 'x1'", jcaroc.AnalysisWarning)
    results = []
    for seed in range(splits):
        rng = np.random.default_rng(seed)
        training, held_out = draw(rng, 1000), draw(rng, 20_000)
        start = logistic(*training)
        results.append([judge(weights, *held_out) for weights in (start, learn(*training, start))])
    (plain, learnt), gain = np.mean(results, axis=0), np.diff(results)
    print(
        f"Exact specificity at {SENSITIVITY:.0%} sensitivity on held-out people, mean of {splits} draws"
    )
    print(f"  logistic regression  {plain:.3f}\n  learnt with optax    {learnt:.3f}")
    print(
        f"  difference           {gain.mean():+.3f} (standard error {gain.std(ddof=1) / np.sqrt(splits):.3f})"
    )
    print("The learnt combination wins." if learnt > plain else "Logistic regression wins.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Learn a combination of markers.")
    parser.add_argument("--splits", type=int, default=10)
    main(parser.parse_args().splits)

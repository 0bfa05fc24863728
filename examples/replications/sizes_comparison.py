"""How often difference_test and romano_wolf reject a true null at 5%, beside the usual tests."""

import argparse

import numpy as np
from common import PROVINCES, STATES, proportional, show
from scipy.stats import norm

from sklearn_crse import ClusteredOLS
from sklearn_crse.comparison import difference_test, romano_wolf

SIZES = {
    "8 equal": [40] * 8,
    "10 provinces": proportional(PROVINCES, 1000),
    "20 equal": [40] * 20,
    "50 states": proportional(STATES, 1500),
}
N_OUTCOMES = 6
DIFFERENCES = ["two outcomes", "two subgroups", "with a control"]


def replicate(sizes: list[int], rng: np.random.Generator) -> list[bool]:
    """One data set in which x has no effect on anything, and whether each test rejects.

    Half of the variance of x, and a fifth of each outcome's, is between clusters. The outcomes
    correlate at 0.5. The control predicts them, and is independent of x.
    """
    groups = np.repeat(np.arange(len(sizes)), sizes)

    def clustered(share: float, width: int) -> np.ndarray:
        between = rng.normal(size=(len(sizes), width))[groups]
        return np.sqrt(share) * between + np.sqrt(1 - share) * rng.normal(size=between.shape)

    x, shared, control = clustered(0.5, 1), clustered(0.2, 1), clustered(0.2, 1)
    outcomes = ((shared + control) / np.sqrt(2) + clustered(0.2, N_OUTCOMES)).T
    models = [ClusteredOLS().fit(x, y, groups) for y in outcomes]
    half = rng.random(len(groups)) < 0.5
    pairs = [
        models[:2],
        [ClusteredOLS().fit(x[rows], outcomes[0, rows], groups[rows]) for rows in (half, ~half)],
        [models[0], ClusteredOLS().fit(np.hstack([x, control]), outcomes[0], groups)],
    ]
    rejected = []
    for pair in pairs:
        rejected.append(difference_test(pair, "x0")["pvalue"].item() <= 0.05)
        rejected.append(
            abs(difference_test(pair, "x0", method="CR1")["t"].item()) > norm.isf(0.025)
        )
    adjusted = romano_wolf(models, "x0", n_resamples=399, random_state=rng)["adjusted_pvalue"]
    # Holm's method rejects something exactly when Bonferroni's does.
    usual = min(model.summary("CR1").loc["x0", "pvalue"] for model in models)
    return [*rejected, adjusted.min() <= 0.05, usual <= 0.05 / N_OUTCOMES]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=1500, help="default: %(default)s")
    count, rows = parser.parse_args().replications, []
    for seed, (name, sizes) in enumerate(SIZES.items()):
        rng = np.random.default_rng(seed)
        rates = 100 * np.mean([replicate(sizes, rng) for _ in range(count)], axis=0)
        rows.append([name, *(f"{ours:.1f} ({usual:.1f})" for ours, usual in rates.reshape(-1, 2))])
    title = (
        f"Percent rejected in {count:,} replications. In brackets: for a difference, CR1 with the "
        "normal; for the six outcomes, Holm on CR1 with t(G - 1)."
    )
    show(title, ["Clusters", *DIFFERENCES, "any of six outcomes"], rows)


if __name__ == "__main__":
    main()

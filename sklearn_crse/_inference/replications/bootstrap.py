"""The wild bootstrap of many replications at once."""

import numpy as np

from sklearn_crse._inference.bootstrap.inversion import Curves, extreme_share, invert, rejects
from sklearn_crse._inference.bootstrap.run import Plan
from sklearn_crse._inference.bootstrap.statistics import correct_residuals
from sklearn_crse._inference.replications.experiment import Experiment
from sklearn_crse._utils.arrays import Array, chunks

_WORKSPACE = 2**17  # numbers held at once, which stay in the cache


def bootstrap_many(
    experiment: Experiment,
    plan: Plan,
    residuals: Array,
    estimates: Array,
    std_errors: Array,
    with_interval: Array,
    alpha: float,
    generator: np.random.Generator,
) -> tuple[Array, Array]:
    """Whether each of R replications rejects, and its interval's (2, R) ends.

    The ends are measured from the estimate, in standard errors. The sums are those of
    ``Resampler``, dense, with an axis for the replications.
    """
    design, contrast, draws = experiment.design, experiment.contrast, plan.draws
    layout, vector, p = design.layout, experiment.vector(plan.method), design.n_terms
    lost = design.whitened[:, :p] @ contrast * plan.scheme.impose_null
    columns = correct_residuals(design, np.hstack([residuals, lost]), contrast, plan.scheme)
    scores = layout.products(columns, design.influence).swapaxes(0, 1)
    own = layout.sums(vector, columns).T
    fitted, probabilities = layout.sums(vector, design.whitened).T, draws.probabilities()
    rejected, ends = np.full(len(estimates), np.nan), np.full((2, len(estimates)), np.nan)
    size = max(_WORKSPACE // design.n_clusters, 1)
    for part in chunks(len(estimates), size // draws.count):
        blocks, count = [], part.stop - part.start
        for weights in draws.generate_sets(generator, count, size // count):
            numerators, terms = [], []
            for which in (part, slice(-1, None)):
                changes = weights @ scores[which]
                numerators.append(changes[..., :p] @ contrast[:, 0])
                terms.append(weights * own[which, None] - changes @ fitted)
            pairs = [
                np.einsum("rbg,rbg->rb", terms[s], terms[t]) for s, t in ((0, 0), (0, 1), (1, 1))
            ]
            variances = np.stack(pairs, axis=-1)[..., [[0, 1], [1, 2]]]
            unit = std_errors[part, None]
            blocks.append(Curves.coefficients(np.stack(numerators, axis=-1), variances, unit))
        coefficients = np.moveaxis(np.concatenate(blocks, axis=1), -1, 0).copy()
        observed = (estimates / std_errors)[part, None]
        statistics = Curves(*coefficients).at(observed)
        rejected[part] = rejects(
            extreme_share(statistics, observed, "two-sided", probabilities), alpha
        )
        for j in with_interval[part].nonzero()[0]:
            low, high, _ = invert(Curves(*coefficients[:, j]), "two-sided", probabilities, alpha)
            ends[:, part.start + j] = -high, -low  # the curves are in estimate less null value
    return rejected, ends

"""What is known of each of scikit-learn's metrics. Any other is called, and has no range."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sklearn_crse._utils.arrays import Array
from sklearn_crse.metrics._formulas import confusion, losses
from sklearn_crse.metrics._formulas.auc import binary_auc
from sklearn_crse.metrics._formulas.means import Mean, RootMean, r_squared
from sklearn_crse.metrics._rows import Scored

Options = Mapping[str, Any]
Range = tuple[float, float]

UNIT, SIGNED = (0.0, 1.0), (-1.0, 1.0)
POSITIVE, AT_MOST_ONE, UNBOUNDED = (0.0, np.inf), (-np.inf, 1.0), (-np.inf, np.inf)


@dataclass(frozen=True)
class Takes:
    """What a metric compares, and the methods of an estimator that give it, best first."""

    true_numbers: bool
    predicted_numbers: bool
    methods: tuple[str, ...] = ("predict",)

    @property
    def class_scores(self) -> bool:
        """Whether the truth is a class, and the prediction a number for each class."""
        return self.predicted_numbers and not self.true_numbers


NUMBERS = Takes(True, True)
LABELS = Takes(False, False)
PROBABILITIES = Takes(False, True, ("predict_proba",))
DECISIONS = Takes(False, True, ("decision_function",))
RANKINGS = Takes(False, True, ("decision_function", "predict_proba"))


@dataclass(frozen=True)
class Known:
    """A row of the table."""

    takes: Takes
    # The range, or a function that gives it from the options and the predictions' columns.
    bounds: Range | Callable[[Options, int], Range]
    formula: Callable[..., Scored | None] | None = None
    # The rows whose weight makes a cluster's share, where those are not all of them.
    counted_rows: Callable[[Array, Options], Array | None] = lambda truth, options: None


def _share_or_count(options: Options, _: int) -> Range:
    return UNIT if options.get("normalize", True) else POSITIVE


def _balanced_range(options: Options, _: int) -> Range:
    return SIGNED if options.get("adjusted") else UNIT


def _brier_range(options: Options, n_columns: int) -> Range:
    halved = options.get("scale_by_half", "auto")
    return UNIT if (n_columns <= 2 if halved == "auto" else halved) else (0.0, 2.0)


def _positives(truth: Array, options: Options) -> Array | None:
    is_binary = options.get("average", "binary") == "binary"
    labels = [options.get("pos_label", 1)] if is_binary else options.get("labels")
    return None if labels is None or truth.ndim > 1 else np.isin(truth, labels)


UNKNOWN = Known(LABELS, UNBOUNDED)
KNOWN = {
    "mean_squared_error": Known(NUMBERS, POSITIVE, Mean(losses.squared_error)),
    "root_mean_squared_error": Known(NUMBERS, POSITIVE, RootMean(losses.squared_error)),
    "mean_squared_log_error": Known(NUMBERS, POSITIVE, Mean(losses.squared_log_error)),
    "root_mean_squared_log_error": Known(NUMBERS, POSITIVE, RootMean(losses.squared_log_error)),
    "mean_absolute_error": Known(NUMBERS, POSITIVE, Mean(losses.absolute_error)),
    "mean_absolute_percentage_error": Known(NUMBERS, POSITIVE, Mean(losses.relative_error)),
    "mean_pinball_loss": Known(NUMBERS, POSITIVE, Mean(losses.pinball)),
    "mean_poisson_deviance": Known(NUMBERS, POSITIVE, Mean(losses.poisson_deviance)),
    "mean_gamma_deviance": Known(NUMBERS, POSITIVE, Mean(losses.gamma_deviance)),
    "mean_tweedie_deviance": Known(NUMBERS, POSITIVE, Mean(losses.tweedie_deviance)),
    "r2_score": Known(NUMBERS, AT_MOST_ONE, r_squared),
    "explained_variance_score": Known(NUMBERS, AT_MOST_ONE),
    "d2_absolute_error_score": Known(NUMBERS, AT_MOST_ONE),
    "d2_pinball_score": Known(NUMBERS, AT_MOST_ONE),
    "d2_tweedie_score": Known(NUMBERS, AT_MOST_ONE),
    "accuracy_score": Known(LABELS, _share_or_count, Mean(losses.hit)),
    "zero_one_loss": Known(LABELS, _share_or_count, Mean(losses.miss)),
    "hamming_loss": Known(LABELS, UNIT, Mean(losses.miss)),
    "precision_score": Known(LABELS, UNIT, confusion.precision),
    "recall_score": Known(LABELS, UNIT, confusion.recall, _positives),
    "f1_score": Known(LABELS, UNIT, confusion.f1),
    "fbeta_score": Known(LABELS, UNIT, confusion.f_beta),
    "jaccard_score": Known(LABELS, UNIT, confusion.jaccard),
    "balanced_accuracy_score": Known(LABELS, _balanced_range, confusion.balanced_accuracy),
    "matthews_corrcoef": Known(LABELS, SIGNED, confusion.matthews),
    "cohen_kappa_score": Known(LABELS, SIGNED, confusion.kappa),
    "log_loss": Known(PROBABILITIES, POSITIVE, Mean(losses.log_loss)),
    "brier_score_loss": Known(PROBABILITIES, _brier_range, Mean(losses.brier)),
    "d2_log_loss_score": Known(PROBABILITIES, AT_MOST_ONE),
    "d2_brier_score": Known(PROBABILITIES, AT_MOST_ONE),
    "hinge_loss": Known(DECISIONS, POSITIVE, Mean(losses.hinge)),
    "roc_auc_score": Known(RANKINGS, UNIT, binary_auc),
    "average_precision_score": Known(RANKINGS, UNIT),
    "top_k_accuracy_score": Known(RANKINGS, _share_or_count, Mean(losses.top_k_hit)),
    "ndcg_score": Known(NUMBERS, UNIT),
}

# The jackknife fails for a median or a maximum. Each has a metric to offer in its place.
REFUSED = {"median_absolute_error": "mean_absolute_error", "max_error": "root_mean_squared_error"}

"""An interval for a score, over the score alone."""

from functools import partial

import numpy as np
from measure import peak_bytes, report, report_ratio
from sklearn.metrics import roc_auc_score
from workloads import SHAPES, generate

from sklearn_crse.metrics import clustered_score


def scores() -> None:
    """clustered_score of the AUC on the rows of many, over one roc_auc_score"""
    for n_clusters in (50, 200_000):
        frame = generate(SHAPES["many"]._replace(clusters=n_clusters))
        y, groups, x = (frame["y"] > 0).to_numpy(np.int64), frame["g"], frame["x1"]
        cases = {"": (x, None), ", weights and ties": (x.round(2), frame["w"])}
        for case, (predicted, weights) in cases.items():
            ours = partial(clustered_score, y, predicted, groups, metric="roc_auc")
            theirs = partial(roc_auc_score, y, predicted)
            jobs = [partial(job, sample_weight=weights) for job in (ours, theirs)]
            report_ratio(f"{n_clusters:,} clusters{case}", *jobs, 4, budget=1)
        report(f"{n_clusters:,} clusters, weighted, peak bytes a row", peak_bytes(jobs[0]) / len(y))

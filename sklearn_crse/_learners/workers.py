"""Jobs on joblib's workers, whose warnings and errors reach the caller."""

from collections.abc import Callable, Sequence
from typing import Any, Generic, NamedTuple, TypeVar

from joblib import Parallel, delayed
from sklearn import config_context, get_config

from sklearn_crse._utils.attribution import Attribution, blamed
from sklearn_crse._utils.messages import Notice, collecting
from sklearn_crse._utils.progress import with_progress

Result = TypeVar("Result")


class Job(NamedTuple, Generic[Result]):
    """Some work, and what a message calls its source. Several jobs may share a source."""

    source: str
    work: Callable[[], Result]


def run_jobs(jobs: Sequence[Job[Result]], n_jobs: int | None) -> list[Result]:
    """Each job's result. Each distinct warning is given once, with the sources that gave it."""
    # scikit-learn's Parallel swaps the warning filters in each task, which is unsafe on threads.
    config = get_config()
    finished = in_order(n_jobs)(delayed(_run)(job, config) for job in jobs)
    results, attribution = [], Attribution()
    for (result, notices), job in zip(
        with_progress(finished, len(jobs), "fits"), jobs, strict=True
    ):
        results.append(result)
        attribution.add(job.source, notices)
    attribution.warn()
    return results


def in_order(n_jobs: int | None) -> Parallel:
    """Results come one by one, for the progress bar, on any backend that allows it."""
    try:
        return Parallel(n_jobs, return_as="generator")
    except ValueError:  # "multiprocessing" does not, nor did "dask" in joblib 1.3
        return Parallel(n_jobs)


def _run(job: Job[Result], config: dict[str, Any]) -> tuple[Result, list[Notice]]:
    with config_context(**config), blamed(job.source), collecting() as notices:
        return job.work(), notices

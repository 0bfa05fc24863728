"""The limits under a memory cap, and data larger than memory. These need Linux."""

import os
import resource
from importlib.util import find_spec
from itertools import product
from time import perf_counter
from typing import Any

import numpy as np
import pandas as pd
from measure import best_times, isolated, ours, report, seconds
from scipy import sparse
from workloads import Shape, arrays, generate

from sklearn_crse import ClusteredOLS
from sklearn_crse.exceptions import LimitError

CHUNK = Shape(1_000_000, 10, 50, 0)
N_CHUNKS = 100
LIMITS = [
    "crossing levels",
    "summaries of crossing levels",
    "summaries of sparse columns",
    "nested levels",
    "callable",
]


def _refusal_time(name: str) -> float:
    resource.setrlimit(resource.RLIMIT_AS, (4 * 10**9,) * 2)
    rows = np.arange(1_000_000)
    levels = {"crossing levels": rows // 50, "nested levels": rows // 2}.get(name, rows % 2500)
    X: Any = pd.DataFrame({"x": np.sin(rows), "level": levels})
    model = ClusteredOLS(fixed_effects=["level"], working_model="exchangeable")
    groups, weights = rows // 4, None
    if name == "crossing levels":
        groups = rows % 50
    elif name == "nested levels":
        groups, weights = rows // 20_000, 1 + rows % 3
    elif name == "callable":
        model, groups = ClusteredOLS(working_model=lambda part: np.eye(len(part))), rows % 50
    elif name == "summaries of sparse columns":
        model, X = ClusteredOLS(), sparse.csr_array((np.ones(len(rows)), (rows, levels)))
    start = perf_counter()
    try:
        model.fit(X, np.cos(rows), groups, sample_weight=weights)
    except LimitError:
        return perf_counter() - start
    return np.inf


def limits() -> None:
    """Seconds to refuse a million rows, under a 4 GB cap"""
    for name in LIMITS:
        report(name, isolated(_refusal_time, name), 5)


def _peak_of_fit(summary_bytes: float, is_weighted: bool) -> tuple[float, float]:
    rng, n_rows = np.random.default_rng(0), int(summary_bytes / 8 / 100)
    entries = rng.normal(size=n_rows), rng.integers(0, 98, n_rows), np.arange(n_rows + 1)
    y, groups = rng.normal(size=n_rows), rng.integers(0, n_rows // 100, n_rows)
    weights = rng.lognormal(0, 0.5, n_rows) if is_weighted else None
    time = seconds(ours(sparse.csr_array(entries), y, groups, weights))
    return time, _peak_memory()


def memory() -> None:
    """The process's peak memory over the summaries' size, with 98 sparse columns; needs 18 GB"""
    for size, is_weighted, stated in ((3.98e9, False, 5), (1.99e9, True, 10)):
        time, peak = isolated(_peak_of_fit, size, is_weighted)
        name = f"{size / 1e9:g} GB of summaries" + ", with weights" * is_weighted
        report(name, peak / size, stated, f"{time:.0f} s, {peak / 1e9:.1f} GB")


def _peak_memory() -> int:
    with open("/proc/self/status") as status:
        return 1024 * next(int(line.split()[1]) for line in status if line.startswith("VmHWM"))


def _chunk(number: int) -> tuple[Any, Any, Any]:
    return arrays(generate(CHUNK, seed=number))


def _stream() -> tuple[float, float]:
    model, total = ClusteredOLS(), 0.0
    for number in range(N_CHUNKS):
        data = _chunk(number)
        total += seconds(lambda data=data: model.partial_fit(*data))
    total += seconds(lambda: model.pvalues_)
    assert model.n_obs_ == N_CHUNKS * CHUNK.rows
    return total, _peak_memory()


def _dask_time(n_workers: int, trim: bool) -> float:
    import dask
    import dask.array as da
    from distributed import Client, LocalCluster, wait

    if not trim:
        dask.config.set({"distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None})
        os.environ.pop("MALLOC_TRIM_THRESHOLD_", None)  # an earlier cluster leaves it set
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=n_workers, **options) as cluster, Client(cluster):
        rng, rows = da.random.default_rng(0), 20 * CHUNK.rows
        X = rng.standard_normal((rows, CHUNK.columns), chunks=(CHUNK.rows, -1)).persist()
        y = rng.standard_normal(rows, chunks=CHUNK.rows).persist()
        groups = rng.integers(0, CHUNK.clusters, rows, chunks=CHUNK.rows).persist()
        wait([X, y, groups])
        return best_times(ours(X, y, groups))[0] / rows


def stream() -> None:
    """Time per row, over that of an in-memory fit of 5 million; making the data is not counted"""
    whole = CHUNK._replace(rows=5_000_000)
    in_memory = best_times(ours(*arrays(generate(whole))))[0] / whole.rows
    total, peak = isolated(_stream)
    report(
        "partial_fit of 100M rows x 10",
        total / (N_CHUNKS * CHUNK.rows) / in_memory,
        1.5,
        f"{total:.1f} s",
    )
    report("  its process's peak memory, GB", peak / 1e9, 1)
    for trim, n_workers in product((True, False), (1, 2)) if find_spec("distributed") else ():
        name = f"Dask, 20M rows, {n_workers} worker(s) of one thread"
        report(name + ", no trimming" * (not trim), _dask_time(n_workers, trim) / in_memory)

"""Other packages on the same data, each in its own process with a time limit."""

import multiprocessing
import resource
import subprocess
from importlib.util import find_spec

import numpy as np
from measure import Job, best_times, isolated, ours, plain
from rscript import has_r_package, time_in_r
from targets import feols
from workloads import arrays, generate, regressors

from sklearn_crse import ClusteredOLS

TIME_LIMIT = 60  # seconds
MEMORY_LIMIT = 12 * 10**9  # bytes
WORKLOADS = ["small", "paper", "tall", "many"]
PEERS = {
    "sklearn_crse": "CR2, BM",
    "diff_diff": "CR2, BM",
    "clubSandwich": "CR2, BM",
    "estimatr": "CR2, BM",
    "statsmodels": "CR1S",
    "pyfixest": "CR1S",
    "fixest": "CR1S",
}
R_CALLS = {
    "clubSandwich": 'coef_test(lm(f, d), "CR2", cluster = d$g)$SE[2]',
    "estimatr": "lm_robust(f, d, clusters = g)$std.error[2]",
    "fixest": "se(feols(f, d, cluster = ~ g, nthreads = 2))[2]",
}


def _cap_memory() -> None:
    resource.setrlimit(resource.RLIMIT_AS, (MEMORY_LIMIT,) * 2)


def _job(package: str, workload: str) -> Job:
    """It works out every standard error, and returns the standard error of x0."""
    frame = generate(workload)
    X, y, groups = arrays(frame)
    design = np.column_stack([np.ones(len(X)), X])
    if package == "pyfixest":
        return lambda: feols(frame).se()["x0"]
    if package == "statsmodels":
        from statsmodels.api import OLS

        return lambda: OLS(y, design).fit(cov_type="cluster", cov_kwds={"groups": groups}).bse[1]
    from diff_diff.linalg import LinearRegression

    model = LinearRegression(include_intercept=False, cluster_ids=groups, vcov_type="hc2_bm")
    return lambda: model.fit(design, y).get_all_inference()[1].se


def _time_python(package: str, workload: str) -> tuple[float, float]:
    _cap_memory()
    job, results = _job(package, workload), []
    return best_times(lambda: results.append(job()), budget=3, least=1)[0], results[0]


def _time_r(package: str, workload: str) -> tuple[float, float]:
    frame = generate(workload)
    frame = frame[[*regressors(frame), "y", "g"]]
    limits = {"timeout": TIME_LIMIT, "preexec_fn": _cap_memory}
    setup = f"f <- y ~ {' + '.join(regressors(frame))}"
    return time_in_r(frame, package, setup, R_CALLS[package], **limits)


def _is_installed(package: str) -> bool:
    return has_r_package(package) if package in R_CALLS else find_spec(package) is not None


def peers() -> dict[str, dict[str, float | str]]:
    """Each package's time over LinearRegression().fit, with its standard error of x0 over ours"""
    installed = list(filter(_is_installed, PEERS))
    found: dict[str, dict[str, float | str]] = {}
    for workload in WORKLOADS:
        data = arrays(generate(workload))
        mine, yardstick = best_times(ours(*data), plain(*data))
        model = ClusteredOLS().fit(*data)
        for package in installed:
            expected = model.summary(PEERS[package].split(",")[0]).loc["x0", "std_error"]
            try:
                if package in R_CALLS:
                    time, std_error = _time_r(package, workload)
                elif package == "sklearn_crse":
                    time, std_error = mine, expected
                else:
                    time, std_error = isolated(_time_python, package, workload, timeout=TIME_LIMIT)
                outcome: float | str = time / yardstick
                text = f"{outcome:>9.3g}  standard error x {std_error / expected:.5f}"
            except (multiprocessing.TimeoutError, subprocess.TimeoutExpired):
                outcome = text = f"over {TIME_LIMIT} s"
            except MemoryError:
                outcome = text = f"over {MEMORY_LIMIT / 1e9:g} GB"
            label = f"{package} ({PEERS[package]})"
            found.setdefault(workload, {})[label] = outcome
            print(f"  {f'{workload}, {label}':<62}{text}", flush=True)
    return found

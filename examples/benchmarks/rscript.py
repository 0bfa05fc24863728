"""Time a call in R, in a process of its own."""

import shutil
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import pandas as pd

_SCRIPT = """
d <- setNames(as.data.frame(matrix(readBin("{path}", "double", {size}), {rows})), c({names}))
suppressMessages(library({package}))
{setup}
times <- c()
while (length(times) < 20 && sum(times) < 3) {{
  start <- Sys.time()
  se <- {call}
  times <- c(times, as.numeric(Sys.time() - start, units = "secs"))
}}
cat(min(times), se)
"""


def has_r_package(package: str) -> bool:
    command = ["Rscript", "-e", f"library({package})"]
    return (
        bool(shutil.which("Rscript"))
        and not subprocess.run(command, capture_output=True).returncode
    )


def time_in_r(
    frame: pd.DataFrame, package: str, setup: str, call: str, **options: Any
) -> tuple[float, float]:
    """The best time of a call on the data ``d``, and the standard error that it returns.

    ``options`` are for ``subprocess.run``.
    """
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "data")
        frame.to_numpy(float).T.tofile(path)
        script = _SCRIPT.format(
            path=path,
            size=frame.size,
            rows=len(frame),
            names=", ".join(f'"{name}"' for name in frame),
            package=package,
            setup=setup,
            call=call,
        )
        run = subprocess.run(
            ["Rscript", "-"], input=script, capture_output=True, text=True, **options
        )
    if "cannot allocate" in run.stderr or "bad_alloc" in run.stderr:
        raise MemoryError
    run.check_returncode()
    time, std_error = map(float, run.stdout.split())
    return time, std_error

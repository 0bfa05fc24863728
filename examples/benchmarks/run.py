"""Print every benchmark as a ratio measured in this run. Keep the machine otherwise quiet."""

import argparse
import logging
import os
import platform
from importlib.metadata import version
from pathlib import Path

import figure
from cliffs import cliffs
from double_ml import double_ml
from formulas import formulas
from grids import grids
from inference_sweeps import INFERENCE_SWEEPS
from jobs import JOBS
from large import limits, memory, stream
from models import models
from panels import panels
from peers import peers
from randomization import randomization
from route_gains import route_gains
from scores import scores
from staggered import staggered
from sweeps import SWEEPS
from targets import features, growth, headline, million, pyfixest, references
from worst_case import worst_case

SECTIONS = {
    f.__name__: f
    for f in (
        headline,
        pyfixest,
        panels,
        *JOBS,
        formulas,
        models,
        scores,
        grids,
        double_ml,
        staggered,
        randomization,
        features,
        references,
        worst_case,
        growth,
        million,
        cliffs,
        *SWEEPS,
        *INFERENCE_SWEEPS,
        route_gains,
        limits,
        memory,
        stream,
        peers,
    )
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(SECTIONS)}; default: all")
    parser.add_argument("--figure", type=Path, help="draw the peers' times to this PNG file")
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - set(SECTIONS):
        parser.error(f"unknown sections: {', '.join(unknown)}")
    logging.disable(logging.INFO)  # a peer turns on every library's log
    libraries = ", ".join(
        f"{name} {version(name)}" for name in ("scikit-learn", "numpy", "scipy", "pandas")
    )
    print(f"{os.cpu_count()} cores, Python {platform.python_version()}, {libraries}")
    for name in arguments.sections or SECTIONS:
        print(f"\n{name}: {SECTIONS[name].__doc__}", flush=True)
        found = SECTIONS[name]()
        if found and arguments.figure:
            figure.draw(found, arguments.figure)


if __name__ == "__main__":
    main()

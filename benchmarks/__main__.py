"""python -m benchmarks [GROUP ...] [--record FILE] [--gather FILE] [--track FOLDER] [--table FILE] …"""

import argparse
import importlib
import os
import sys

os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1")

GROUPS = (
    "filters",
    "sweep",
    "riccati",
    "nonlinear",
    "mixtures",
    "cleaning",
    "papers",
    "choice",
    "files",
    "seismic",
    "startup",
    "service",
    "history",
    "soak",
    "stores",
    "replicas",
)


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks")
    parser.add_argument("groups", nargs="*", metavar="GROUP", help=f"some of {', '.join(GROUPS)}")
    parser.add_argument("--record", help="a file of readings to smooth and fit, in place of a simulated one")
    parser.add_argument("--gather", action="append", default=[], help="a field shot, for held-out geophones")
    parser.add_argument(
        "--track", action="append", default=[], help="a folder of readings.csv, model.yaml and truth.csv"
    )
    parser.add_argument("--table", action="append", default=[], help="a file to clean, with a tenth of it hidden")
    parser.add_argument("--missing", action="append", default=[], help="a code for no reading in those files")
    parser.add_argument("--aqi", nargs=2, metavar=("SHOWN", "TRUTH"), help="the two files of the AQI-36 benchmark")
    parser.add_argument("--dynamax", default=sys.executable, help="a Python that has benchmarks/dynamax.txt installed")
    parser.add_argument("--plot", help="draw the cost against the number of sensors")
    options, missed = parser.parse_args(), []
    if unknown := set(options.groups) - set(GROUPS):
        parser.error(f"there is no group {unknown.pop()}")
    for group in options.groups or GROUPS:
        print(f"\n## {group}", flush=True)
        for figure in importlib.import_module(f"benchmarks.{group}").run(options):
            print(figure, flush=True)
            missed += [figure.label] * figure.is_missed
    print(f"\nmissed: {'; '.join(missed)}" if missed else "\nall targets met")
    return bool(missed)


sys.exit(main())

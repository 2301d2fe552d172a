"""The time and memory of reading a large CSV, beside `pandas.read_csv`. Use an idle machine."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from penalized._study import publish, study_folder, study_parser

READERS = {"pandas": "pd.read_csv(path)", "wbfmr": "read_dataset(path, Request('y', id='id'))"}
# Each read has a process of its own. Memory is its peak, beyond what the imports took.
PROGRAM = """
import re, sys, time, pandas as pd
from pathlib import Path
from wbfmr_bayes._reading import Request, read_dataset
def peak():
    return int(re.search(r"VmHWM:\\s*(\\d+)", Path("/proc/self/status").read_text())[1]) / 1024
path, before, start = Path(sys.argv[1]), peak(), time.perf_counter()
{}
print(time.perf_counter() - start, peak() - before)
"""


def cost(reader, path):
    command = [sys.executable, "-c", PROGRAM.format(READERS[reader]), str(path)]
    return [float(word) for word in subprocess.check_output(command).split()]


def main():
    options = study_parser(__doc__).parse_args()
    n = 500 if options.quick else 10_000
    rows = []
    values = np.column_stack([np.arange(n), np.random.default_rng(0).normal(size=(n, 1441))])
    header = ",".join(["id", "y", *map(str, range(1440))])
    with tempfile.TemporaryDirectory() as folder:
        for digits in (5, 17):
            path = Path(folder, "table.csv")
            np.savetxt(path, values, f"%.{digits}g", ",", header=header, comments="")
            theirs, ours = np.median([[cost(k, path) for k in READERS] for _ in range(3)], axis=0)
            rows.append(
                {"digits": digits}
                | {"seconds": f"{ours[0]:.1f}", "over pandas": f"{ours[0] / theirs[0]:.2f}"}
                | {"MB": f"{ours[1]:.0f}", "over pandas's": f"{ours[1] / theirs[1]:.2f}"}
            )
    publish(pd.DataFrame(rows), study_folder(options, "reading") / "reading.md")


if __name__ == "__main__":
    main()

"""Time and peak memory of validating a large EDF against its source, as a Markdown table.

python benchmarks/second_opinion.py
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import inputs

#: Channels and seconds at 2048 Hz: a tenth of a gigabyte, and a whole one in two shapes.
SHAPES = [(128, 192), (128, 1920), (4, 61440)]


def measured(*arguments):
    """The largest process counts, be it bidsforge or the official validator."""
    began = time.perf_counter()
    command = [sys.executable, "-m", "bidsforge", *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        said = process.stdout.read().decode()
        usage = os.wait4(process.pid, 0)[2]
    return said, f"{time.perf_counter() - began:.1f} s, {usage.ru_maxrss / 1024:.0f} MB"


def main():
    print("| EDF | `validate` | `--readers` | `--source` |\n|---|---|---|---|")
    for channels, seconds in SHAPES:
        with tempfile.TemporaryDirectory() as name:
            source, out = inputs.edf(Path(name) / "a.edf", channels, seconds), Path(name) / "bids"
            measured("convert", source, out, "--subject", "01", "--task", "a", "--no-validate")
            flags = ((), ("--readers",), ("--source", source))
            reports, cells = zip(*(measured("validate", out, *f) for f in flags), strict=True)
            assert "source: 1 of 1" in reports[-1] and "opinion." not in reports[-1], reports[-1]
            size = source.stat().st_size / 1e9
            print(f"| {size:.2f} GB, {channels} channels | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()

"""``validate`` beside the official validator alone, and on a pull request. Prints a Markdown table.

python benchmarks/validation.py [PARTICIPANTS] [--repeats N] [--folder DIR]; DIR is kept and reused.
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np

import bidsforge
from bidsforge import testing
from bidsforge.checks.official import _command as official_command

VALIDATE = [sys.executable, "-m", "bidsforge", "validate"]
GIT = ["git", "-c", "user.name=Benchmark", "-c", "user.email=benchmark@example.org"]


def make(folder: Path, count: int) -> None:
    """Each participant has 10 s of 16 channels of their own, and 18 events."""
    source, rng = folder / "source", np.random.default_rng(0)
    notes = [(n / 2, 0, f"stimulus {n % 2}") for n in range(18)]
    for number in range(count):
        signals = {f"E{n}": row for n, row in enumerate(testing.background(rng, 16, 2560, 256))}
        testing.write_edf(source / f"{number:04}.edf", signals, 256, annotations=notes)
    (source / "bidsforge.yaml").write_text("recordings: ['{subject}.edf']\ntask: a\n")
    bidsforge.convert(source, root := folder / "bids", validate=False)
    for step in (
        ["init"],
        ["config", "core.compression", "0"],
        ["add", "-A"],
        ["commit", "-m", "All"],
    ):
        subprocess.run([*GIT, *step], cwd=root, check=True, capture_output=True)
    sidecar = root / "sub-0000/eeg/sub-0000_task-a_eeg.json"
    sidecar.write_text(sidecar.read_text().replace("{", '{"Instructions": "Look.",', 1))


def measure(command: Sequence[object]) -> tuple[float, float]:
    """Wall time, and the CPU time of the process and its children."""
    began = time.perf_counter()
    process = subprocess.Popen(list(map(str, command)), stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = status
    if status:
        sys.exit(f"{command} failed")
    return time.perf_counter() - began, usage.ru_utime + usage.ru_stime


def report(root: Path, repeats: int) -> None:
    commands = {
        "The official validator alone": official_command(root),
        "`validate`": [*VALIDATE, root],
        "`validate --changed`, one participant": [*VALIDATE, root, "--changed", "HEAD"],
    }
    rounds = [[measure(command) for command in commands.values()] for _ in range(repeats)]
    print("| Command | Wall time | CPU time | Wall time over the row above |\n|---|---|---|---|")
    above = None
    for title, costs in zip(commands, zip(*rounds, strict=True), strict=True):
        wall, cpu = map(statistics.median, zip(*costs, strict=True))
        print(
            f"| {title} | {wall:.1f} s | {cpu:.1f} s | {f'{wall / above:.2f}' if above else ''} |"
        )
        above = wall


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("participants", type=int, nargs="?", default=2000)
    parser.add_argument("--repeats", type=int, default=1)
    parser.add_argument("--folder", type=Path)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = (arguments.folder or Path(scratch)) / str(arguments.participants)
        if not folder.exists():
            make(folder, arguments.participants)
        report(folder / "bids", arguments.repeats)

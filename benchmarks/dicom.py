"""Converting DICOM studies, against bare dcm2niix with the same gzip level on one core.

python benchmarks/dicom.py [--runs N] [--volumes N] [--repeats N] [--source FOLDER]
"""

import argparse
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from datetime import timedelta
from pathlib import Path

import dcm2niix
import numpy as np

from bidsforge import testing
from bidsforge.modalities.images.nifti_file import COMPRESSION
from bidsforge.testing.images import MR_SEQUENCES, DicomSeries, phantom


def write_study(folder, runs, volumes, *, mosaic):
    """A 1 mm T1, and 2 mm runs as mosaics or 3 mm runs of one file a slice, as GE stores them."""
    shape = (104, 104, 68) if mosaic else (80, 80, 40)
    rng = np.random.default_rng(0)
    DicomSeries("t1", 1, MR_SEQUENCES["mprage"]).write(folder / "1", phantom(rng, (256, 256, 192)))
    for number in range(2, runs + 2):
        start = testing.PLANTED_START + timedelta(minutes=10 * number)
        voxels = np.stack([phantom(rng, shape) for _ in range(volumes)], axis=-1)
        series = DicomSeries("bold", number, MR_SEQUENCES["epi"], start, mosaic=mosaic)
        series.write(folder / str(number), voxels)


def measure(command, out):
    """Seconds on the wall, seconds of CPU, and MB of images written."""
    shutil.rmtree(out, ignore_errors=True)
    out.mkdir()
    before, started = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]), time.perf_counter()
    subprocess.run(command, check=True, capture_output=True)
    wall = time.perf_counter() - started
    cpu = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
    return wall, cpu, sum(path.stat().st_size for path in out.rglob("*.nii.gz")) / 1e6


def compare(study, source, out, repeats):
    sizes = [path.stat().st_size for path in source.rglob("*") if path.is_file()]
    bare = [dcm2niix.bin, "-g", "i", f"-{COMPRESSION}", "-z", "i", "-o", out, source]
    ours = [sys.executable, "-m", "bidsforge", "convert", source, out, "--no-validate"]
    ours += ["--subject", "01", "--task", "rest", "--set", "same_person=true", "--jobs", "1"]
    trials = [(measure(bare, out), measure(ours, out)) for _ in range(repeats)]
    best = [min(own) for own in zip(*trials, strict=True)]
    study += f", {len(sizes)} files, {sum(sizes) / 1e6:.0f} MB"
    for label, (wall, cpu, size) in zip(("dcm2niix", "bidsforge"), best, strict=True):
        ratios = f"{wall / best[0][0]:.2f} | {cpu / best[0][1]:.2f}"
        print(f"| {study} | {label} | {wall:.1f} | {cpu:.1f} | {size:.0f} | {ratios} |", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=8)
    parser.add_argument("--volumes", type=int, default=150)
    parser.add_argument("--repeats", type=int, default=2)
    parser.add_argument("--source", type=Path, help="a real visit, in place of the simulated one")
    arguments = parser.parse_args()
    print(f"The best of {arguments.repeats}.\n")
    print("| Study | Converter | Wall (s) | CPU (s) | Output (MB) | Wall ratio | CPU ratio |")
    print("|---|---|---|---|---|---|---|")
    for study in ("Given",) if arguments.source else ("Mosaics", "Slices"):
        with tempfile.TemporaryDirectory() as name:
            source = arguments.source or Path(name, "dicom")
            if not arguments.source:
                write_study(source, arguments.runs, arguments.volumes, mosaic=study == "Mosaics")
            compare(study, source, Path(name, "out"), arguments.repeats)


if __name__ == "__main__":
    main()

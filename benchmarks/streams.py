"""Time and peak memory of XDF and SNIRF conversion and of tomcat-sync, as a Markdown table.

python benchmarks/streams.py [MINUTES]

Each is run at that length and at ten times it, in a process of its own.
"""

import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np

import bidsforge
from bidsforge.modalities.nirs import snirf_writer
from bidsforge.modalities.nirs.header import NirsChannel, Probe
from bidsforge.modalities.nirs.nirs import ArrayNirs
from bidsforge.testing.xdf import SimulatedStream, write_xdf


def make_xdf(folder, minutes):
    times = 1.68e9 + np.arange(round(minutes * 60 * 500)) / 500.02
    values = np.random.default_rng(0).standard_normal((len(times), 32), np.float32)
    write_xdf(folder / "a.xdf", [SimulatedStream("amplifier", "EEG", times, values, 500)])


def make_snirf(folder, minutes):
    sources = {f"S{n}": (n, 30, 0) for n in range(1, 21)}
    channels = [NirsChannel(s, "D1", wavelength=w) for s in sources for w in (760, 850)]
    values = np.random.default_rng(0).random((round(minutes * 60 * 200), 40))
    nirs = ArrayNirs(values, channels, Probe(sources, {"D1": (0, 0, 0)}, (760, 850)), 200)
    privacy = bidsforge.Privacy()
    who = snirf_writer.identity("01", None, privacy)
    snirf_writer.write(folder / "a.snirf", nirs.header, [values], nirs.markers(), who, privacy)


def convert(source, out):
    assert bidsforge.convert(source, out, subject="01", task="rest", validate=False).ok


def derive(dataset):
    assert bidsforge.derive("tomcat-sync", dataset, validate=False).ok


def measured(step, *arguments):
    began = time.perf_counter()
    step(*arguments)
    return time.perf_counter() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def alone(step, *arguments):
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(measured, step, *arguments).result()


def main(shortest):
    print("| Step | Minutes recorded | Seconds | Peak MB |\n|---|---|---|---|")
    for minutes in (shortest, 10 * shortest):
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            alone(make_xdf, folder, minutes)
            alone(make_snirf, folder, minutes)
            steps = {
                "XDF, 32 channels at 500 Hz": (convert, folder / "a.xdf", folder / "eeg"),
                "SNIRF, 40 channels at 200 Hz": (convert, folder / "a.snirf", folder / "nirs"),
                "tomcat-sync of that EEG": (derive, folder / "eeg"),
            }
            for title, step in steps.items():
                seconds, peak = alone(*step)
                print(f"| {title} | {minutes:g} | {seconds:.1f} | {peak:.0f} |", flush=True)


if __name__ == "__main__":
    main(float(sys.argv[1]) if len(sys.argv) > 1 else 2)

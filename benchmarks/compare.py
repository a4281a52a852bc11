"""bidsforge beside mne-bids and cp: whole processes, in turn. Prints Markdown tables.

python benchmarks/compare.py [--repeats N] [--folder DIR] [WORK ...]; it needs 25 GB of disk.
"""

import argparse
import multiprocessing
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

PYTHON = [sys.executable]
BIDSFORGE = [*PYTHON, "-m", "bidsforge"]
ONE = ["--subject", "01", "--task", "a"]


@dataclass(frozen=True)
class Cost:
    seconds: float
    megabytes: float

    def __str__(self) -> str:
        return f"{self.seconds:.2f} s, {self.megabytes:.0f} MB"


def measure(command: Sequence[object]) -> Cost:
    """Wall time, and the peak memory of the largest process."""
    os.sync()
    began = time.perf_counter()
    with tempfile.TemporaryFile() as log:
        process = subprocess.Popen(list(map(str, command)), stdout=log, stderr=log)
        _, status, usage = os.wait4(process.pid, 0)
        seconds, process.returncode = time.perf_counter() - began, status
        log.seek(0)
        if status:
            sys.exit(f"{command} failed:\n{log.read().decode()[-2000:]}")
    return Cost(seconds, usage.ru_maxrss / 1000)


def median(costs: Sequence[Cost]) -> Cost:
    return Cost(statistics.median(c.seconds for c in costs), max(c.megabytes for c in costs))


def _make(name: str, *arguments: object) -> None:
    import inputs

    getattr(inputs, name)(*arguments)


def make(name: str, path: Path, *arguments: object) -> Path:
    """In another process: a child inherits its parent's peak memory, which must stay small."""
    process = multiprocessing.get_context("spawn").Process(
        target=_make, args=(name, path, *arguments)
    )
    process.start()
    process.join()
    return path


@dataclass(frozen=True)
class Bench:
    folder: Path
    repeats: int

    @property
    def out(self) -> Path:
        return self.folder / "out"

    def fresh(self, command: Sequence[object]) -> Cost:
        shutil.rmtree(self.out, ignore_errors=True)
        return measure(command)

    def convert(self, source: Path, *options: str) -> list[object]:
        labels = ONE if source.is_file() else []
        return [*BIDSFORGE, "convert", source, self.out, "--no-validate", *labels, *options]

    def compare(
        self, title: str, source: Path, form: str = "auto", repeats: int | None = None
    ) -> str:
        """Leaves bidsforge's output in place."""
        commands = (
            ["sh", "-c", 'mkdir "$1" && cp -r --reflink=never "$0" "$1"', source, self.out],
            [*PYTHON, Path(__file__).with_name("with_mne_bids.py"), source, self.out, form],
            self.convert(source, *([] if form == "auto" else ["--signal-format", form.lower()])),
        )
        rounds = [
            [self.fresh(command) for command in commands] for _ in range(repeats or self.repeats)
        ]
        copy, theirs, ours = map(median, zip(*rounds, strict=True))
        ratio = statistics.median(a.seconds / b.seconds for _, a, b in rounds)
        again = median([measure(commands[2]) for _ in range(self.repeats)])
        second = f"{again.seconds:.2f} s ({again.seconds / ours.seconds:.0%})"
        return f"| {title} | {copy.seconds:.2f} s | {theirs} | {ours} | {ratio:.1f} | {second} |"


def edf(bench: Bench) -> Iterator[str]:
    source = make("edf", bench.folder / "a.edf", 128, 1800)
    yield bench.compare("0.94 GB EDF to BrainVision", source, "BrainVision")
    yield bench.compare("The same, kept as EDF", source)
    source = make("edf", source, 128, 1800, False)
    yield bench.compare("The same with no offset, to BrainVision", source, "BrainVision")


def bdf(bench: Bench) -> Iterator[str]:
    yield bench.compare(
        "0.81 GB BDF with triggers, kept", make("edf", bench.folder / "a.bdf", 72, 1800)
    )


def fif(bench: Bench) -> Iterator[str]:
    yield bench.compare("1 GB FIF", make("fif", bench.folder / "a_raw.fif", 815))


def release(bench: Bench) -> Iterator[str]:
    first = make("brainvision", bench.folder / "rec01.vhdr", 1240, 1200)
    yield bench.compare(
        "33 BrainVision recordings, 6 GB", make("study", bench.folder / "src", first, 33)
    )


def many(bench: Bench) -> Iterator[str]:
    first = make("small", bench.folder / "a.edf")
    for count in (200, 2000):
        source = make("study", bench.folder / f"src{count}", first, count)
        yield bench.compare(f"{count} small recordings", source, repeats=1 if count > 200 else None)
        cost = measure([*BIDSFORGE, "validate", bench.out])
        yield f"| `validate` on those {count} | | | {cost} | | |"


def memory(bench: Bench) -> Iterator[str]:
    yield "\n| Peak memory | 3 minutes | 30 minutes |\n|---|---|---|"
    kinds = {
        "edf": ("a.edf", 128),
        "bdf": ("a.bdf", 72),
        "brainvision": ("a.vhdr",),
        "eeglab": ("a.set",),
        "fif": ("a_raw.fif",),
    }
    for kind, (name, *channels) in kinds.items():
        peaks: dict[str, list[str]] = {"kept": [], "transcoded": [], "validated": []}
        for seconds in (180, 1800):
            (folder := bench.folder / f"{kind}{seconds}").mkdir()
            source = make("edf" if kind == "bdf" else kind, folder / name, *channels, seconds)
            transcode = ["--signal-format", "brainvision", "--datatype", "eeg"]
            costs = (
                bench.fresh(bench.convert(source, *transcode)),
                bench.fresh(bench.convert(source)),
            )
            costs += (measure([*BIDSFORGE, "qc", bench.out]),)
            for work, cost in zip(("transcoded", "kept", "validated"), costs, strict=True):
                peaks[work].append(f"{cost.megabytes:.0f}")
            shutil.rmtree(folder)
        short, long = (" / ".join(column) for column in zip(*peaks.values(), strict=True))
        yield f"| {kind}: kept / transcoded / `qc` | {short} MB | {long} MB |"


WORKS: dict[str, Callable[[Bench], Iterator[str]]] = {
    w.__name__: w for w in (edf, bdf, fif, release, many, memory)
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("works", nargs="*", metavar="WORK", help=", ".join(WORKS))
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--folder", type=Path)
    arguments = parser.parse_args()
    print("| Work | `cp` | mne-bids | bidsforge | Times as fast | Second run |")
    print("|---" * 6 + "|")
    for name in arguments.works or WORKS:
        with tempfile.TemporaryDirectory(dir=arguments.folder) as folder:
            for line in WORKS[name](Bench(Path(folder), arguments.repeats)):
                print(line, flush=True)


if __name__ == "__main__":
    main()

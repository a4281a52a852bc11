"""What every format must do, tried on one small recording in it."""

from __future__ import annotations

import shutil
from collections.abc import Callable, Iterator
from functools import cached_property, partial
from pathlib import Path

import numpy as np

from bidsforge.engine.options import Study
from bidsforge.engine.plugins import choose_plugin
from bidsforge.findings import BidsforgeError
from bidsforge.modalities.content import Content
from bidsforge.modalities.ephys.signal import Block, Signal
from bidsforge.modalities.nirs.nirs import Nirs
from bidsforge.readers.registry import open_file, opener_of, reader_settings
from bidsforge.testing.trial import (
    CONVERSION_CHECKS,
    CheckResult,
    Trial,
    as_tests,
    by_name,
    checksums,
    differences,
    results,
)

WriteSample = Callable[[Path], Path]
_NOISE = np.random.default_rng(0).bytes(4096)


class FormatTrial(Trial):
    """One recording, converted as a user would; with a study file only if it comes with one."""

    def __init__(self, write: WriteSample, plugin: str | Path | None, folder: Path) -> None:
        # An installed plugin's formats serve every site, so only a file needs naming.
        super().__init__(plugin if str(plugin).endswith(".py") else None, folder)
        self.labels = {"subject": "01", "task": "sample"}
        self.formats, self._write = choose_plugin(plugin)[0].formats, write

    def write_source(self, folder: Path) -> Path:
        source = self._write(folder)
        self.study = Study.load(None, [folder])
        self.labels = {**self.labels, "config": self.study.path}
        return source

    @cached_property
    def content(self) -> Content:
        source, formats = self.source, self.formats
        return open_file(source, formats, reader_settings(source, self.study.unchecked, formats))

    @property
    def files(self) -> list[Path]:
        """Those that the engine watches for changes."""
        inside = (path for path in sorted(self.source.rglob("*")) if path.is_file())
        return list(dict.fromkeys([*filter(Path.is_file, self.content.files), *inside]))

    def copy(self) -> Path:
        """A folder with those files alone."""
        folder = self.new_folder()
        for path in self.files:
            target = folder / path.relative_to(self.home)
            target.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(path, target)
        return folder


def _claims(trial: FormatTrial) -> Iterator[str]:
    """It claims its recording, and nothing else"""
    found = opener_of(trial.source, trial.formats)
    if found is None:
        yield f"No format claims {trial.source.name}."
        return
    for path in trial.files:
        if path != trial.source and path.suffix != trial.source.suffix and found.claims(path):
            yield f"It takes {path.name} for a recording of its own."
    (empty := trial.new_folder() / trial.source.name).mkdir()
    (noise := trial.new_folder() / trial.source.name).write_bytes(_NOISE)
    if (found.magic or found.folder_holds) and (found.claims(empty) or found.claims(noise)):
        yield "It claims an empty folder, or a file of noise, by the name alone."


def _files(trial: FormatTrial) -> Iterator[str]:
    """Its content lists every file that it reads"""
    if not trial.files:
        yield "Its content lists no file."
        return
    source, out = trial.copy() / trial.source.relative_to(trial.home), trial.new_folder()
    trial.convert(source, out)
    yield from differences(
        checksums(trial.dataset), checksums(out), "differs from those files alone"
    )


def _samples(trial: FormatTrial) -> Iterator[str]:
    """Its blocks agree with its header, whichever channels are asked for"""
    content = trial.content
    if isinstance(content, Nirs):
        shape = np.concatenate(list(content.blocks())).shape
        if shape != (stated := (content.header.n_samples, len(content.header.channels))):
            yield f"Its blocks make {shape}, and its header says {stated}."
    if isinstance(content, Signal):
        yield from _signal_problems(content)


def _signal_problems(signal: Signal) -> Iterator[str]:
    def read(picks: list[int]) -> Block:
        return np.concatenate(list(signal.blocks(picks)), axis=1)

    header = signal.header
    picks = [n for n in range(len(header.channels)) if header.rate(n) == header.sfreq]
    whole = read(picks)
    if whole.shape != (stated := (len(picks), header.n_samples)):
        yield f"Its blocks make {whole.shape}, and its header says {stated}."
    elif not np.array_equal(read(picks[::-1][:3]), whole[::-1][:3], equal_nan=True):
        yield "Some channels, in another order, are not those of the whole recording."
    if whole.dtype != np.dtype(header.dtype):
        yield f"Its blocks are {whole.dtype}, and its header says {header.dtype}."
    if len(set(header.names)) < len(header.names):
        yield "Two channels have one name."


def _damage(trial: FormatTrial) -> Iterator[str]:
    """A damaged file is converted or refused, never a crash"""
    for path in trial.files:
        data = path.read_bytes()
        harms = {"empty": b"", "cut short": data[: len(data) // 2 | 1], "noise": _NOISE}
        for harm, damaged in harms.items():
            folder = trial.copy()
            (folder / path.relative_to(trial.home)).write_bytes(damaged)
            try:
                source = folder / trial.source.relative_to(trial.home)
                findings = trial.convert(source, trial.new_folder()).findings
            except BidsforgeError as error:
                findings = [error.finding]
            crashes = (f for f in findings if f.rule == "internal.unexpected")
            yield from (f"When {path.name} is {harm}: {crash.message}" for crash in crashes)


CHECKS = by_name(_claims, _files, _samples, _damage) | CONVERSION_CHECKS


def check_format(write: WriteSample, plugin: str | Path | None = None) -> Iterator[CheckResult]:
    """Every check's result for a format, as it becomes known.

    ``write`` puts one small recording into an empty folder, and returns its main file or its
    folder. It should put ``PLANTED_NAME`` and ``PLANTED_START`` wherever the format keeps a name
    or a date, and settings that the format needs into a ``bidsforge.yaml`` in that folder.
    ``plugin`` is the ``.py`` file that adds the format, unless that is installed.
    """
    return results(partial(FormatTrial, write, plugin), CHECKS)


def format_tests(write: WriteSample, plugin: str | Path | None = None) -> Callable[..., None]:
    """``check_format`` as one pytest test a check: ``test_format = format_tests(write)``."""
    return as_tests(partial(FormatTrial, write, plugin), CHECKS)

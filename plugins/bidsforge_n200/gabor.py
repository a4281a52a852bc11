"""Dataset 2: Gabor patches. Its EEG is cleaned and epoched, and so becomes a derivative."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

import bidsforge as bf
from bidsforge_n200 import columns
from bidsforge_n200.positions import NET_CHANNELS, net_electrodes

_PARTS = (r"(?<![a-z])s(\d{3})(?!\d)", r"ses([12])(?!\d)", r"task(\d)(?!\d)")
SESSION = "".join(f"(?=.*{part})" for part in _PARTS) + r".*_final.*\.mat"
DERIVATIVE = "cleaned"
SFREQ, STIMULUS_SAMPLE = 1000.0, 1250
CHANNELS = [f"{number:02}" for number in range(1, NET_CHANNELS + 1)]
_TASKS = {
    "1": ("mapping", "Gabor patches in noise; the response rule gets harder over three levels."),
    "2": ("noise", "Gabor patches in three levels of noise."),
    "3": ("signal", "Gabor patches whose two spatial frequencies get closer over three levels."),
}
_LEVELS = dict(zip(range(1, 7), ("easy", "medium", "hard") * 2, strict=True))
_COLUMNS = columns.describe(
    {columns.STIMULUS: "A Gabor patch appears."},
    {"easy": "Codes 1 and 4.", "medium": "Codes 2 and 5.", "hard": "Codes 3 and 6."},
    "The file's expinfo.correct, where it has that.",
)
_ARTIFACTS = {"artifact_channels": {"Description": "How many channels the lab flagged."}}
_SIDECAR = {
    "ManufacturersModelName": "Net Amps 200",
    "EEGPlacementScheme": "Geodesic 128",
    "PowerLineFrequency": 60,
}
_README = """\
Cleaned and epoched EEG of the Gabor tasks

The lab cleaned these recordings and cut them into trials before release; the continuous ones are
not available. Each file holds its trials end to end, each with the stimulus 1.25 s after its start.
"""


def plan(request: bf.Request) -> Iterator[bf.PlanItem]:
    paths = list(bf.find_files(request.source, SESSION))
    people: dict[str, dict[str, str | None]] = {}
    for path in paths:
        subject, session, number = (re.findall(part, path.name.lower())[0] for part in _PARTS)
        task, description = _TASKS.get(number, (f"gabor{number}", "Gabor patches."))
        name = bf.BidsName(f"gabor{subject}", session, task)
        try:
            typed = {"participant_id": name.subject, **Session(path).demographics()}
        except bf.BidsforgeError as error:
            yield error.finding
            continue
        yield from _merge(people.setdefault(subject, typed), typed, path)
        about = {"TaskName": task, "TaskDescription": description}
        # The behaviour is as recorded, and gives these people a place in the raw dataset.
        yield bf.Recording(
            Behaviour(path), name.replace(datatype="beh", suffix="beh"), {**about, **_COLUMNS}
        )
        cleaned = name.replace(desc=DERIVATIVE, datatype="eeg", derivative=DERIVATIVE)
        sidecar = {**about, **_SIDECAR, "Description": "Cleaned and epoched by the lab."}
        yield bf.Recording(Epochs(path), cleaned, sidecar, triggers=bf.Triggers(channels=()))
    if rows := list(people.values()):
        yield bf.DatasetInfo({"Name": "Cleaned Gabor EEG"}, _README, derivative=DERIVATIVE)
        # BIDS asks a derivative's positions what they refer to.
        frame = bf.BidsName(
            entities={"space": "CapTrak"}, suffix="electrodes", derivative=DERIVATIVE
        )
        reference = {"SpatialReference": "The lab's spherical head model of the 128-channel net"}
        yield bf.Recording(bf.JsonFile(reference), frame)
        yield bf.Participants(bf.Table(list(rows[0]), rows, path=paths[0].parent))


def _merge(
    known: dict[str, str | None], typed: dict[str, str | None], path: Path
) -> Iterator[bf.Finding]:
    """The demographics were typed in again for each file; the first value stands."""
    known.update({column: text for column, text in typed.items() if not known[column]})
    if differing := [c for c, t in typed.items() if t and t.lower() != (known[c] or "").lower()]:
        message = f"Its {bf.listing(differing)} is not as in this person's first file."
        fix = "The first file's is used; give a participants table to correct it."
        yield bf.Finding.warning("n200.demographics-differ", message, fix, path)


class Session(bf.Signal):
    """One file's trials, end to end."""

    def __init__(self, path: Path) -> None:
        self.path, self.files, self._file = path, [path], bf.MatFile(path)
        shape = self._file.array_shape("data")
        if len(shape) != 3 or shape[1] != NET_CHANNELS or shape[0] <= STIMULUS_SAMPLE:
            size = " by ".join(map(str, shape))
            raise self._unreadable(f"'data' is {size}, not over 1250 samples by 129 by trials")
        self._length, _, self._count = shape

    def read_header(self) -> bf.Header:
        if "sr" in self._file.variables and np.any(self._file.read("sr") != SFREQ):
            raise self._unreadable("its rate is not 1000 Hz, so the stimulus's place is unknown")
        channels = [bf.Channel(name, "EEG", "µV") for name in CHANNELS[:-1]]
        channels.append(bf.Channel(CHANNELS[-1], "MISC", "µV", description="Vertex; not analysed"))
        return bf.Header(
            channels,
            SFREQ,
            self._length * self._count,
            "float64",
            "epoched",
            {"EpochLength": self._length / SFREQ},
            net_electrodes(self._file.read("hm"), CHANNELS, self.path),
        )

    def blocks(self, picks: Sequence[int]) -> Iterator[NDArray[np.float64]]:
        return (trial[:, picks, 0].T for trial in self._file.pieces("data", 1))

    def markers(self) -> bf.Events:
        rows = [
            bf.Event(
                (n * self._length + STIMULUS_SAMPLE) / SFREQ, None, columns.STIMULUS, code, row
            )
            for n, (code, row) in enumerate(self.trials())
        ]
        return bf.Events(rows, {**_COLUMNS, **_ARTIFACTS}, list(self._notes(rows)))

    def trials(self) -> list[tuple[int | None, dict[str, bf.Cell]]]:
        """Each trial's condition code, and its columns."""
        blank = [None] * self._count
        correct = self._per_trial("correct") if "correct" in self._info else blank
        found: list[tuple[int | None, dict[str, bf.Cell]]] = []
        for code, rt, right, flagged in zip(
            self._per_trial("condition"), self._per_trial("rt"), correct, self._flags(), strict=True
        ):
            seconds = rt / 1000 if rt is not None and rt > 0 else None
            is_correct = bool(right) if seconds and right in (0, 1) else None
            row = columns.trial(_LEVELS.get(code), seconds, is_correct)
            found.append((code and int(code), {**row, "artifact_channels": flagged}))
        return found

    def demographics(self) -> dict[str, str | None]:
        """As they were typed in; ``b`` is both hands."""
        fields = {"age": "age", "sex": "gender", "handedness": "hand"}
        typed = {column: _text(self._info.get(name)) for column, name in fields.items()}
        return {**typed, "handedness": "A"} if typed["handedness"] in ("b", "B") else typed

    @cached_property
    def _info(self) -> dict[str, Any]:
        info = self._file.read("expinfo")
        if not isinstance(info, dict):
            raise self._unreadable("'expinfo' is not a struct")
        return info

    def _per_trial(self, name: str) -> list[Any]:
        values = np.asarray(self._info.get(name, ()))
        if values.shape != (self._count,) or values.dtype.kind not in "biuf":
            raise self._unreadable(
                f"expinfo.{name} is not one number for each of {self._count} trials"
            )
        return [value if math.isfinite(value) else None for value in values.tolist()]

    def _flags(self) -> list[int | None]:
        variable = self._file.variables.get("artifact")
        if variable is None or variable.shape != (NET_CHANNELS, self._count):
            return [None] * self._count
        return list(np.count_nonzero(self._file.read("artifact"), axis=0).tolist())

    def _notes(self, rows: Sequence[bf.Event]) -> Iterator[bf.Finding]:
        if "correct" not in self._info:
            message = "The file has no expinfo.correct, so accuracy is n/a."
            yield bf.Finding.warning("n200.no-accuracy", message, "The pipeline does not need it.")
        if unknown := [row.value for row in rows if row.factors["condition"] is None]:
            message = f"Undocumented condition codes: {bf.listing(dict.fromkeys(unknown))}."
            yield bf.Finding.warning("n200.unknown-codes", message, "Their condition is n/a.")

    def _unreadable(self, cause: str) -> bf.BidsforgeError:
        return bf.unreadable(self.path, "Gabor session", cause)


def _text(value: Any) -> str | None:
    if isinstance(value, str):
        return value.strip() or None
    is_number = isinstance(value, int | float | np.integer | np.floating) and np.isfinite(value)
    return f"{value:g}" if is_number else None


@dataclass(frozen=True)
class Epochs:
    path: Path

    def open(self) -> Session:
        return Session(self.path)


@dataclass(frozen=True)
class Behaviour:
    path: Path

    def open(self) -> bf.TsvFile:
        return bf.TsvFile(list(_COLUMNS), [row for _, row in Session(self.path).trials()])

"""What every form of the release comes down to: who sat where, and what was recorded of them."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

import bidsforge as bf
from bidsforge_tomcat import facts

T = TypeVar("T")
Array = NDArray[np.float64]
#: Unix times, and their values as rows by columns.
Chunk = tuple[Array, Array]
#: One row of a task's log, under the database's column names, with its Unix ``time``.
Row = dict[str, Any]

_EPOCH = datetime(1970, 1, 1)
_EARLIEST_UNIX_TIME = 1e9


def moment(unix: float) -> datetime:
    """UTC, to the microsecond."""
    return _EPOCH + timedelta(seconds=unix)


def require_unix_time(time: float, what: str) -> None:
    if not time >= _EARLIEST_UNIX_TIME:
        raise bf.BidsforgeError(
            "tomcat.clock",
            f"The timestamps of {what} are not Unix times, so its tasks cannot be found.",
            "Check that this is the release's own file.",
        )


@dataclass(frozen=True)
class Span:
    start: float = field(metadata=bf.PRIVATE)
    duration: float

    @classmethod
    def of(cls, times: Iterable[float]) -> Span | None:
        """From the earliest to the latest of ``times``; None unless they differ."""
        ordered = sorted(times)
        if not ordered or ordered[0] == ordered[-1]:
            return None
        return cls(ordered[0], ordered[-1] - ordered[0])

    @property
    def stop(self) -> float:
        return self.start + self.duration

    def around(self, rate: float) -> Span:
        """One sample wider at each end, so that a task's first and last event lie in its data."""
        return Span(self.start - 1.05 / rate, self.duration + 2.1 / rate)


@dataclass(frozen=True)
class Seat:
    """One station during one task. ``person`` is None where the source names nobody."""

    group: str
    station: str
    task: str
    person: int | None
    valid: frozenset[str]

    @property
    def is_confederate(self) -> bool:
        return (self.person or 0) > facts.LAST_PARTICIPANT

    def is_valid(self, kind: str) -> bool:
        return facts.FLAGS[kind] in self.valid


class Feed(Protocol):
    """One station's rows of one stream during one task. Picklable, like a ``bf.Source``."""

    @property
    def first(self) -> float:
        """The Unix time of the first row."""

    @property
    def columns(self) -> Sequence[str]: ...

    def chunks(self, columns: Sequence[str]) -> Iterator[Chunk]:
        """All rows in recorded order, in chunks of a bounded size."""


class Log(Protocol):
    """The rows that a task's program wrote, in order of time. Picklable too."""

    def rows(self) -> list[Row]: ...


#: When a task took place, and its log.
Timed = tuple[Span, Log | None]


@dataclass(frozen=True)
class Take:
    """What one dataset gets of one seat. A feed of None was expected, and has no rows.

    ``measured`` holds the raw feeds that a derivative's feeds were made from, where known.
    """

    span: Span
    log: Log | None
    feeds: Mapping[str, Feed | None]
    derivative: str = ""
    measured: Mapping[str, Feed | None] = field(default_factory=dict)


@dataclass(frozen=True)
class Validity:
    """Every group's seats, its advisor, and the station of each amplifier's serial number."""

    groups: Mapping[str, Sequence[Seat]]
    advisors: Mapping[str, str | None] = field(default_factory=dict)
    findings: Sequence[bf.Finding] = ()
    amplifiers: Mapping[str, Mapping[str, str]] = field(default_factory=dict)


class Release(ABC):
    """A source, opened for planning. ``findings`` collects what comes up on the way."""

    def __init__(self, validity: Validity) -> None:
        self.validity, self.findings = validity, list(validity.findings)
        #: The files that planning has read.
        self.read: set[Path] = set()

    def groups(self) -> Mapping[str, Sequence[Seat]]:
        """The seats of each group that the source holds."""
        return self.validity.groups

    @abstractmethod
    def takes(self, seat: Seat, team: Sequence[Seat]) -> Iterator[Take]:
        """Nothing if the task's times are unknown. ``team`` is the group's seats in that task."""

    def demographics(self) -> bf.Table | None:
        return None

    def survey(self) -> bf.Table | None:
        return None

    def attempt(self, read: Callable[[], T], seat: Seat) -> T | None:
        """What is wrong with one stream or log is an error of its own; the rest is converted."""
        try:
            return read()
        except bf.BidsforgeError as error:
            self.findings.append(error.finding.at(f"{seat.group}/{seat.station}"))
            return None

    def _note_unlisted(self, folders: Sequence[str]) -> None:
        if unlisted := [name for name in folders if name not in self.validity.groups]:
            message = f"Left out, as nothing says who took part: {bf.listing(unlisted, 20)}."
            fix = "Nothing to do for pilots and cancelled sessions; else list them in validity."
            self.findings.append(bf.Finding.warning("tomcat.unlisted-group", message, fix))

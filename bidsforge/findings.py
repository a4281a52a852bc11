"""What bidsforge tells people: findings, and the errors that carry one."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from difflib import get_close_matches
from pathlib import Path
from typing import Literal, Self, TypedDict, Unpack

Severity = Literal["error", "warning", "info"]
SEVERITIES: tuple[Severity, ...] = ("error", "warning", "info")


class Place(TypedDict, total=False):
    """Where in a file a finding lies."""

    row: int | None
    column: str | None
    participant: str | None


@dataclass(frozen=True)
class Finding:
    """Something dropped, repaired, inferred or wrong: its rule, its place and the next step.

    ``row`` counts lines as an editor does, so a table's first data row is 2. ``detail`` is the
    field or column that the official validator names. ``fixable`` says that ``fix`` mends it.
    """

    rule: str
    severity: Severity
    message: str
    fix: str = ""
    path: str = ""
    row: int | None = None
    column: str | None = None
    participant: str | None = None
    detail: str | None = None
    fixable: bool = False

    @classmethod
    def error(
        cls, rule: str, message: str, fix: str, path: Path | str = "", **place: Unpack[Place]
    ) -> Self:
        return cls(rule, "error", message, fix, str(path), **place)

    @classmethod
    def warning(
        cls, rule: str, message: str, fix: str, path: Path | str = "", **place: Unpack[Place]
    ) -> Self:
        return cls(rule, "warning", message, fix, str(path), **place)

    @classmethod
    def info(
        cls, rule: str, message: str, fix: str, path: Path | str = "", **place: Unpack[Place]
    ) -> Self:
        return cls(rule, "info", message, fix, str(path), **place)

    def at(self, path: Path | str) -> Self:
        """This finding, placed in ``path`` unless it has a place already."""
        return self if self.path else replace(self, path=str(path))

    @property
    def place(self) -> str:
        line = f":{self.row}" if self.row else ""
        column = f" (column {self.column})" if self.column else ""
        return f"{self.path}{line}{column}"

    def __str__(self) -> str:
        where = f"{self.place}: " if self.place else ""
        return f"{where}{self.message} {self.fix}".strip()


class BidsforgeError(Exception):
    """A refusal. Inside a job it fails that recording alone; elsewhere it ends the call."""

    #: Where in a YAML or JSON document the cause lies.
    keys: tuple[object, ...] = ()

    def __init__(
        self, rule: str, message: str, fix: str, path: Path | str = "", **place: Unpack[Place]
    ) -> None:
        self.finding = Finding.error(rule, message, fix, path, **place)
        super().__init__(str(self.finding))

    @classmethod
    def from_finding(cls, finding: Finding) -> Self:
        error = cls.__new__(cls)
        error.finding = finding
        error.args = (str(finding),)
        return error

    def __reduce__(self) -> tuple[object, ...]:
        return type(self).from_finding, (self.finding,)


def as_finding(error: Exception, path: Path | str = "") -> Finding:
    """Any exception as an error finding, so that one failure never ends a batch."""
    if isinstance(error, BidsforgeError):
        return error.finding.at(path)
    if isinstance(error, OSError):
        return Finding.error(
            "file.inaccessible",
            f"{error.strerror or error}.",
            "Check the path, its permissions and the free disk space, then run again.",
            error.filename if isinstance(error.filename, str | Path) else path,
        )
    return Finding.error(
        "internal.unexpected",
        f"Unexpected {type(error).__name__}: {error}",
        "Run again with --debug for a traceback, and report it.",
        path,
    )


def listing(items: Iterable[object], limit: int = 8) -> str:
    """Items joined for a message, cut after ``limit``."""
    texts = [str(item) for item in items]
    more = f" and {len(texts) - limit} more" if len(texts) > limit else ""
    return ", ".join(texts[:limit]) + more


def plural(count: int, noun: str) -> str:
    """``"1 event"``, ``"2 events"``."""
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def suggest(word: object, choices: Iterable[object]) -> str:
    """A next step that names the nearest valid choice, or all of them."""
    by_folded = {str(choice).casefold(): str(choice) for choice in choices}
    near = get_close_matches(str(word).casefold(), by_folded, n=1, cutoff=0.55)
    if near:
        return f"Did you mean '{by_folded[near[0]]}'?"
    return f"Choose from: {listing(by_folded.values(), 30) or 'nothing is available'}."


def unreadable(path: Path, kind: str, cause: str) -> BidsforgeError:
    """The refusal of a damaged file: "Not a readable ``kind`` file: ``cause``."."""
    return BidsforgeError(
        "format.unreadable",
        f"Not a readable {kind} file: {cause}.",
        "Check that it is the right file and was copied whole.",
        path,
    )


def irregular(what: str, outcome: str) -> Finding:
    """The note on a file that breaks its format's rules, and can be read all the same."""
    return Finding.info("format.irregular", f"{what}; {outcome}.", "Nothing to do.")


def withheld(parts: Iterable[str]) -> Finding:
    """The note on what a source holds beside what is converted."""
    message = f"Not converted: {listing(parts, 20)}."
    return Finding.info("format.withheld", message, "Keep the source if you need them.")

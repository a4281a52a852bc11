"""Looking for what identifies people. A finding gives the place, never the identifier."""

from __future__ import annotations

import gzip
import re
import zlib
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from datetime import date
from typing import Any, Unpack

from bidsforge.checks.context import number, table_or_none
from bidsforge.engine.dataset import Dataset
from bidsforge.engine.merge import read_object
from bidsforge.findings import BidsforgeError, Finding, Place
from bidsforge.modalities.content import Content
from bidsforge.modalities.ephys.signal import Signal
from bidsforge.privacy.policy import (
    DATE,
    LAST_SHIFTED_YEAR,
    MAX_AGE,
    REMOVED,
    USER_PATH,
    Privacy,
    is_study_code,
)
from bidsforge.readers.registry import format_of, open_file
from bidsforge.tables import participant_words
from bidsforge.tables.table import NUMBER, Table
from bidsforge.text import read_text

_FIX = "Remove it, or convert again without --keep-identifiers."
_COMPACT_DATE = re.compile(
    r"(?<!\d)(?:19[3-9]\d|20\d\d)(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01])(?=\D|$|\d\d)"
)
_PERSON_TABLE = re.compile(r"participants\.tsv|phenotype/.*|.*_sessions\.tsv")
# Dates and names of authors belong in these.
_ABOUT_THE_STUDY = re.compile(
    r"(.*/)?(README.*|CHANGES|LICENSE.*|CITATION.cff|dataset_description.json)"
)
_PLACEHOLDER_DAYS = (date(1985, 1, 1), date(2000, 1, 1), date(1970, 1, 1))


class PrivacyCheck:
    """``known`` holds the source's identifiers by subject; those in headers are added to them."""

    def __init__(
        self, dataset: Dataset, known: Mapping[str | None, frozenset[str]] | None = None
    ) -> None:
        self.dataset = dataset
        self.words: dict[str | None, set[str]] = defaultdict(set)
        for subject, words in (known or {}).items():
            self.words[subject] |= words
        self._searchers: dict[str | None, Privacy] = {}
        of_formats = (ending for found in dataset.registry.formats for ending in found.texts)
        self._text_endings = (".txt", ".md", ".csv", ".log", *of_formats)

    def findings(self) -> list[Finding]:
        paths = [path for path in self._paths() if self.dataset.is_fetched(path)]
        texts: dict[str, list[tuple[str, str]]] = {}
        found = [finding for path in paths for finding in self._recording(path, texts)]
        for path in paths:
            found += self._file_name(path)
            for field, text in texts.get(path, ()):
                found += self._text(text, path, f"Its {field}")
            found += self._text_file(path)
        # One finding for each rule and column of a file, at the first place.
        return list({(f.rule, f.path, f.column): f for f in reversed(found)}.values())[::-1]

    def redact(self, text: str) -> str:
        """``text`` without any identifier that was found, for reports that may be public."""
        return self._searcher(None).without_words(USER_PATH.sub(REMOVED, DATE.sub(REMOVED, text)))

    def redacted(self, finding: Finding) -> Finding:
        clean, path = self.redact, _COMPACT_DATE.sub("XXXXXXXX", finding.path)
        column = finding.column and clean(finding.column)
        participant = finding.participant and clean(finding.participant)
        message = clean(_COMPACT_DATE.sub("XXXXXXXX", finding.message))
        return replace(
            finding, message=message, path=clean(path), column=column, participant=participant
        )

    def _paths(self) -> Iterator[str]:
        yield from self.dataset.paths
        for folder in sorted(self.dataset.root.glob("derivatives/*/")):
            inner = Dataset(folder, registry=self.dataset.registry)
            yield from (f"derivatives/{folder.name}/{path}" for path in inner.paths)

    def _searcher(self, subject: str | None) -> Privacy:
        """Two letters would match electrodes and codes, so initials are not searched for."""
        if subject not in self._searchers:
            words = self.words[subject] if subject else set().union(*self.words.values())
            self._searchers[subject] = Privacy(words=frozenset(w for w in words if len(w) > 2))
        return self._searchers[subject]

    def _recording(self, path: str, texts: dict[str, list[tuple[str, str]]]) -> Iterator[Finding]:
        """What its header says outright. Free text is kept, to search once all is known."""
        file, formats = self.dataset.root / path, self.dataset.registry.formats
        if not format_of(file, formats):
            return
        try:
            content = open_file(file, formats)
            texts[path] = [*content.header_text(), *_annotations(content)]
        except (BidsforgeError, OSError):
            return  # The integrity checks report it.
        subject = _subject(path)
        words = {word for word in content.identifiers if not is_study_code(word, subject)}
        self.words[subject] |= words
        born = {word for word in words if DATE.fullmatch(word) or _COMPACT_DATE.fullmatch(word)}
        if born:
            yield Finding.error(
                "privacy.birth-date", "Its header holds a date of birth.", _FIX, path
            )
        if any(not re.fullmatch(r"\d\d?[./-]\w{1,3}[./-]\d\d", word) for word in words - born):
            yield Finding.error(
                "privacy.name", "Its header holds a name or a patient id.", _FIX, path
            )
        start = content.start
        if start and start.year > LAST_SHIFTED_YEAR and start.date() not in _PLACEHOLDER_DAYS:
            yield _date("Its header", path)

    def _file_name(self, path: str) -> Iterator[Finding]:
        if self._holds_word(path, _subject(path)):
            yield Finding.error(
                "privacy.file-name", "Its path holds a name or a patient id.", "Rename it.", path
            )
        elif _COMPACT_DATE.search(path) or DATE.search(path):
            yield Finding.warning(
                "privacy.file-name", "Its path holds what looks like a date.", "Rename it.", path
            )

    def _holds_word(self, text: str, subject: str | None) -> bool:
        return self._searcher(subject).without_words(text) != text

    def _text(self, text: str, path: str, what: str, **place: Unpack[Place]) -> Iterator[Finding]:
        if USER_PATH.search(text):
            yield Finding.error(
                "privacy.user-path",
                f"{what} holds a path on someone's computer.",
                _FIX,
                path,
                **place,
            )
        if _ABOUT_THE_STUDY.fullmatch(path):
            return
        if self._holds_word(text, _subject(path)):
            message = f"{what} repeats a name, id or date from a header or the source."
            yield Finding.error("privacy.identifier", message, _FIX, path, **place)
        if any(not re.search("(?i)01.(01|jan).(1985|2000)", m[0]) for m in DATE.finditer(text)):
            yield _date(what, path, **place)

    def _text_file(self, path: str) -> Iterator[Finding]:
        file = self.dataset.root / path
        try:
            if path.endswith(".tsv"):
                yield from self._table(table_or_none(self.dataset, path) or Table([], []), path)
            elif path.endswith("events.tsv.gz"):
                yield from self._compressed_events(path)
            elif path.endswith(".json"):
                yield from self._json(read_object(file), path)
            elif path.endswith(self._text_endings) or "README" in path:
                for line, text in enumerate(read_text(file).split("\n"), 1):
                    yield from self._text(text, path, "This line", row=line)
        except (BidsforgeError, OSError, RecursionError, EOFError, zlib.error):
            return

    def _compressed_events(self, path: str) -> Iterator[Finding]:
        """An eye tracker's messages. The samples beside them are numbers, and are not read."""
        seen: set[str] = set()
        with gzip.open(self.dataset.root / path, "rt", encoding="utf-8", errors="replace") as file:
            for line, text in enumerate(file, 1):
                for cell in set(text.rstrip("\n").split("\t")) - seen:
                    if not NUMBER.fullmatch(cell):
                        seen.add(cell)
                        yield from self._text(cell, path, "This cell", row=line)

    def _json(self, data: Any, path: str, key: str | None = None) -> Iterator[Finding]:
        if isinstance(data, dict):
            for name, value in data.items():
                is_stated = isinstance(value, str | int) and value not in ("", "n/a")
                if is_stated and participant_words.is_personal_key(name):
                    yield Finding.error(
                        "privacy.field",
                        "This key is for a personal detail.",
                        _FIX,
                        path,
                        column=name,
                    )
                # A sidecar's own keys are a vocabulary; deeper ones, such as levels, are data.
                if key is not None:
                    yield from self._text(name, path, "A key", column=key)
                yield from self._json(value, path, name if key is None else key)
        elif isinstance(data, list):
            for value in data:
                yield from self._json(value, path, key)
        elif isinstance(data, str):
            yield from self._text(data, path, "This value", column=key)

    def _unit(self, path: str, column: str) -> str:
        try:
            described = read_object((self.dataset.root / path).with_suffix(".json")).get(column)
        except BidsforgeError:
            return "year"
        return (
            str(described.get("Units", "year")).lower() if isinstance(described, dict) else "year"
        )

    def _table(self, table: Table, path: str) -> Iterator[Finding]:
        is_about_people = bool(_PERSON_TABLE.fullmatch(path))
        for column in table.columns:
            cells = {
                row[column]: line
                for row, line in zip(table.rows[::-1], table.lines[::-1], strict=True)
            }
            named = is_about_people and participant_words.holds_names(column, cells)
            in_years = (
                is_about_people
                and participant_words.holds_years_of_age(column)
                and self._unit(path, column).startswith("y")
            )
            if any(cells) and (
                named
                or participant_words.is_personal_key(column)
                or any(map(participant_words.is_email, filter(None, cells)))
            ):
                yield Finding.error(
                    "privacy.field",
                    "This column is for a personal detail.",
                    _FIX,
                    path,
                    column=column,
                )
            for cell, line in sorted(
                ((c, n) for c, n in cells.items() if c), key=lambda pair: pair[1]
            ):
                if in_years and (number(cell) or 0) > MAX_AGE:
                    message = f"An age is over {MAX_AGE}."
                    yield Finding.warning(
                        "privacy.age", message, f"Write {MAX_AGE}.", path, row=line, column=column
                    )
                # Measurements can equal an id by chance; in a table of people they do not.
                if is_about_people or not NUMBER.fullmatch(cell):
                    yield from self._text(cell, path, "This cell", row=line, column=column)


def _annotations(content: Content) -> Iterable[tuple[str, str]]:
    markers = content.markers() if isinstance(content, Signal) else ()
    return [
        ("annotation text", text) for text in dict.fromkeys(e.trial_type or "" for e in markers)
    ]


def _subject(path: str) -> str | None:
    match = re.search(r"(?:^|/)sub-([^/_]+)", path)
    return match[1] if match else None


def _date(what: str, path: str, **place: Unpack[Place]) -> Finding:
    message = f"{what} holds a date after {LAST_SHIFTED_YEAR}, which may be a real one."
    return Finding.warning(
        "privacy.date", message, "Shift each person's dates to before 1925.", path, **place
    )

"""EyeLink ASC: the text that SR Research's edf2asc makes of a tracker's EDF file."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from pathlib import Path, PureWindowsPath

from bidsforge.findings import BidsforgeError, Finding, unreadable
from bidsforge.modalities.gaze.gaze import Gaze, GazeLog, no_gaze_samples
from bidsforge.modalities.gaze.grid import Samples
from bidsforge.privacy.shapes import labelled_words
from bidsforge.privacy.words import identifying_words
from bidsforge.readers.eyelink.log import LogReader
from bidsforge.readers.eyelink.samples import Layout, SampleLines
from bidsforge.text_lines import text_lines

_BLOCK_LINES = 10_000
_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
_DATE = re.compile(r"^DATE:\s+\w+ +(\w+) +(\d\d?) +(\d\d?):(\d\d):(\d\d) +(\d{4})", re.MULTILINE)
_ORIGIN = re.compile(r"^CONVERTED FROM (.+?\.edf)\b", re.IGNORECASE | re.MULTILINE)
_ACCOUNT = re.compile(r"[/\\](?:Users|home)[/\\]([^/\\]+)", re.IGNORECASE)
_VERSION = re.compile(r"^EYELINK .* v([\d.]+) [^(\n]*(?:\((EyeLink[\w ]*)\))?", re.MULTILINE)


class EyeLinkGaze(Gaze):
    """Opening reads as far as the first samples. ``start`` is when the tracker opened its file."""

    def __init__(self, path: Path) -> None:
        self.path, self.files = path, [path]
        self.preamble = self._read_preamble()
        self.start = _date("\n".join(self.preamble))
        self.identifiers = frozenset().union(*map(labelled_words, self.preamble))

    def _read_preamble(self) -> list[str]:
        preamble: list[str] = []
        is_eyelink = False
        for item in _items(self.path):
            if isinstance(item, SampleLines):
                return preamble
            is_eyelink = is_eyelink or item[0].startswith(("**", "MSG", "START"))
            if item[0].startswith("**"):
                preamble.append(item[0].strip("* \t\n"))
        if is_eyelink:
            raise no_gaze_samples(self.path)
        raise unreadable(self.path, "EyeLink ASC", "it has no preamble, message or sample")

    def read_log(self) -> GazeLog:
        reader = LogReader(self.path, any(text.startswith("SREB") for text in self.preamble))
        for item in _items(self.path):
            if isinstance(item, SampleLines):
                reader.samples(item)
            else:
                reader.line(*item)
        log = reader.finish(self._device(), self._private_words())
        if not self.start and any(re.match(r"DATE:.*\d", text) for text in self.preamble):
            message = "The preamble's date is not understood, so acq_time is n/a."
            fix = "It should read like 'Wed Mar 17 10:30:05 2021'."
            note = Finding.warning("eye.start-unread", message, fix, self.path)
            return replace(log, findings=[*log.findings, note])
        return log

    def blocks(self, eyes: Sequence[str]) -> Iterator[tuple[str, Samples]]:
        for item in _items(self.path):
            if isinstance(item, SampleLines):
                yield from item.blocks(eyes, list(self.log.columns))

    def header_text(self) -> Iterable[tuple[str, str]]:
        return [("preamble", text) for text in self.preamble]

    def _device(self) -> dict[str, str]:
        match = _VERSION.search("\n".join(self.preamble))
        return {
            "Manufacturer": "SR Research",
            "ManufacturersModelName": (match and match[2]) or "EyeLink",
            **({"SoftwareVersions": match[1]} if match else {}),
        }

    def _private_words(self) -> frozenset[str]:
        """The EDF's name and its folder's owner are often a person's, and often just a word.

        So they leave this file's messages, but are not ``identifiers``: the privacy check would
        then report an account called "eyelink" in every sidecar.
        """
        words = self.identifiers
        if origin := _ORIGIN.search("\n".join(self.preamble)):
            stem = re.sub(r"_[a-z]+-.*", "", PureWindowsPath(origin[1]).stem)
            bare = re.findall(r"[^\W\d_]{4,}", stem)
            words |= identifying_words(stem, *bare, *_ACCOUNT.findall(origin[1]))
        return words


def _date(preamble: str) -> datetime | None:
    if match := _DATE.search(preamble):
        day, hour, minute, second, year = map(int, match.groups()[1:])
        with suppress(ValueError):
            return datetime(year, _MONTHS.index(match[1]) + 1, day, hour, minute, second)
    return None


def _items(path: Path) -> Iterator[SampleLines | tuple[str, int]]:
    """Runs of sample lines, and each other line with its number."""
    layout, first, keyword = Layout(), 0, ""
    run: list[str] = []
    for line, text in enumerate(text_lines(path), 1):
        # A last sample without a line end counts only if it goes on to its flags: it may be cut.
        is_sample = "0" <= text[0] <= "9" and (text[-1] == "\n" or text.endswith("..."))
        if is_sample and not run and keyword == "MSG" and not layout.is_open:
            is_sample = "\t" in text  # Otherwise the message goes on, as a calibration's does.
        if run and (not is_sample or len(run) == _BLOCK_LINES):
            yield SampleLines(run, first, layout, path)
            run = []
        if is_sample:
            if not run:
                first = line
                _check_declared(layout, path, line)
            run.append(text)
        elif words := text.split():
            layout = layout.after(words)
            keyword = words[0] if words[0].isalpha() else keyword
            yield text, line
    if run:
        yield SampleLines(run, first, layout, path)


def _check_declared(layout: Layout, path: Path, line: int) -> None:
    if not (layout.eyes and layout.sfreq):
        raise BidsforgeError(
            "eye.undeclared",
            "No START or SAMPLES line gives the eye and the rate of these samples.",
            "If this is an EyeLink file, export it again with both samples and events.",
            path,
            row=line,
        )

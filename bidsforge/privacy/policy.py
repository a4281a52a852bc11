"""One policy for every format: which words identify someone, and what replaces them."""

from __future__ import annotations

import re
import unicodedata
from dataclasses import dataclass, field
from datetime import date, datetime, timedelta
from functools import cached_property
from typing import TypeVar

Value = TypeVar("Value")

FIRST_DAY = date(1910, 1, 1)
# FIF counts seconds in 32 bits, which reach back to December 1901.
FIRST_SHIFTED_YEAR = 1902
LAST_SHIFTED_YEAR = 1924
MAX_AGE = 89
REMOVED = "X"

# What exporters and people put in identity fields when they mean nobody.
_PLACEHOLDERS = re.compile(
    r"x+|no|name|noname|none|null|nan|na|unknown|unnamed|anon(ym\w*)?|mne|bids|test(s|ing|\d+)?"
    r"|dummy|default|patient|subject|subj|sub|participant|id|pilot|male|female|yrs?|years?|dr|mrs?"
    r"|ms|prof|van|von|der|de|la|and|the|of|by|in|with|startdate|i?eeg|meg|ecog|edf|bdf|triggers?"
    r"|status|neuromag|collector|system|empty|room|emptyroom|\d+(yrs?|hz|hr)"
    # They also describe the recording there, in words that event labels use.
    r"|rest(ing)?|state|eyes?|open|closed?|sleep|awake|stage|task|session|run|trial|baseline|lab"
    r"|visual|auditory|motor|left|right|start|stop|end|stimulus|response|target|standard|deviant"
    r"|oddball|recording|record|study|experiment|control|pre|post|routine|photic|seizure",
    re.IGNORECASE,
)
_MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_YEAR = r"(?:19[3-9]\d|192[5-9]|20\d\d)"
_DAY, _NUMERIC_MONTH = r"(?:0?[1-9]|[12]\d|3[01])", r"(?:0?[1-9]|1[0-2])"
DATE = re.compile(
    rf"(?<![\d.])(?:{_YEAR}(?P<a>[-/._]){_NUMERIC_MONTH}(?P=a){_DAY}"
    rf"|{_DAY}(?P<b>[-/.]){_DAY}(?P=b){_YEAR}"
    rf"|{_DAY}(?:\.|st|nd|rd|th)?[- ]?(?:of )?{_MONTH},?[- ]?{_YEAR}"
    rf"|{_MONTH}\.? {_DAY}(?:st|nd|rd|th)?,? {_YEAR})(?!\d)",
    re.IGNORECASE,
)
USER_PATH = re.compile(
    r"(?:(?<![A-Za-z])[A-Za-z]:\\|(?<!\w)[A-Za-z]:/(?!/)|\\\\\w|(?<![\w.])/(?:home|Users)/)"
    r"[^\t\r\n,;\"']+"
)
_EDF_DATE = re.compile(r"\d\d-[A-Za-z]{3}-\d{4}")
_TIME_COLUMN = re.compile(r"time|date|stamp|clock|unix", re.IGNORECASE)
# Since 1970 in seconds, milli- and microseconds; and MATLAB's day numbers.
_CLOCK_RANGES = ((6e8, 4e9), (6e11, 4e12), (6e14, 4e15), (7.27e5, 7.45e5))
_PLAIN_LETTERS = str.maketrans("øłđðı", "olddi")


def identifying_words(*fields: str | None) -> frozenset[str]:
    """The names and ids in header fields, without placeholders and numbers that could be codes."""
    words: set[str] = set()
    for text in filter(None, fields):
        text = _EDF_DATE.sub(" ", DATE.sub(" ", unicodedata.normalize("NFC", text)))
        found = re.findall(r"[^\W_]+", text)
        if len(found) > 6 and not text.islower():
            # In a sentence, ordinary words would erase event labels; names have capitals.
            found = [word for word in found if not (word.isalpha() and word.islower())]
        joined = (word for word in found if re.fullmatch(r"([A-Z][a-z]{2,}){2,}", word))
        found += [part for word in joined for part in re.findall(r"[A-Z][a-z]+", word)]
        words.update(word for word in found if _identifies(word))
        words.update(re.findall(r"\d{2,}(?:-\d{2,})+", text))
    return frozenset(words)


def _identifies(word: str) -> bool:
    if _PLACEHOLDERS.fullmatch(word):
        return False
    if word.isdigit():
        return len(word) >= 5 and len(set(word)) > 1
    return len(word) >= (2 if word.isalpha() else 4)


def is_study_code(word: str, subject: str | None) -> bool:
    """A numbered code that the subject's label repeats is a pseudonym, and published anyway."""
    return not word.isalpha() and word.casefold() in f"sub{subject}".casefold()


def date_spellings(day: date) -> frozenset[str]:
    """The ways to write ``day`` that are too short to be recognised as dates by their form."""
    forms = ("%Y%m%d", "%d.%m.%y", "%d/%m/%y", "%m/%d/%y", "%d-%b-%y")
    short = f"{day.year % 100:02}"
    unpadded = (f"{day.day}.{day.month}.", f"{day.day}/{day.month}/", f"{day.month}/{day.day}/")
    return frozenset([*(day.strftime(form) for form in forms), *(s + short for s in unpadded)])


def _fold(text: str) -> str:
    """Lower case without accents, one character for each of ``text``."""
    if text.isascii():
        return text.lower()
    bases = (unicodedata.normalize("NFD", char)[0].lower()[0] for char in text)
    return "".join(bases).translate(_PLAIN_LETTERS)


def _word_pattern(word: str) -> str:
    """Matches Müller, Muller and Mueller alike; short words only where they stand alone."""
    pattern = re.escape(_fold(word).replace("ß", "ss")).replace("ss", "(?:ss|ß)")
    if word.isalpha() and len(word) >= 4:
        pattern = re.sub(r"([aou])e?", r"\1e?", pattern)
    if word.isdigit():
        return rf"(?<![\d.]){pattern}" + ("" if len(word) >= 8 else r"(?!\d)")
    if word[-1].isdigit():
        return (r"(?<!\d)" if word[0].isdigit() else "") + rf"{pattern}(?!\d)"
    if len(word) >= 6 or not _fold(word).isascii():
        return pattern
    return rf"(?<![a-z]){pattern}{'s?' if len(word) > 3 else ''}(?![a-z])"


@dataclass(frozen=True)
class Privacy:
    """De-identification for one person.

    ``shift`` is added to dates. ``dated`` is False when the interval to the person's other
    recordings is unknown, so that no date may be stated.
    """

    keep: bool = False
    words: frozenset[str] = field(default=frozenset(), repr=False)
    shift: timedelta = field(default=timedelta(0), repr=False)
    dated: bool = True

    def date(self, moment: datetime) -> datetime:
        return moment if self.keep else moment + self.shift

    def text(self, text: str) -> str:
        """``text`` with names, ids, dates and users' folders replaced; never longer."""
        if self.keep:
            return text
        return self.without_words(USER_PATH.sub(REMOVED, DATE.sub(REMOVED, text)))

    def cell(self, column: str, value: Value) -> Value | str:
        """A table's cell. A number can be an id, or a time stamp that gives the date away."""
        if isinstance(value, str):
            return self.text(value)
        if self.keep or not isinstance(value, int | float) or not abs(value) >= 10_000:
            return value
        is_stamp = _TIME_COLUMN.search(column) and any(a < value < b for a, b in _CLOCK_RANGES)
        return REMOVED if is_stamp or f"{value:.15g}" in self.words else value

    def label(self, label: str) -> str:
        """A channel label without names. Initials stay, since they collide with electrodes."""
        return label if self.keep else self._for_labels.without_words(label)

    def without_words(self, text: str) -> str:
        if not self.words:
            return text
        composed = unicodedata.normalize("NFC", text)
        matches = list(self._pattern.finditer(_fold(composed)))
        for match in reversed(matches):
            composed = composed[: match.start()] + REMOVED + composed[match.end() :]
        return composed if matches else text

    @cached_property
    def _pattern(self) -> re.Pattern[str]:
        names = sorted(word for word in self.words if word.isalpha())[:20]
        joined = {first + last for first in names for last in names if first != last}
        words = sorted(self.words | joined, key=lambda word: (-len(word), word))
        return re.compile("|".join(map(_word_pattern, words)))

    @cached_property
    def _for_labels(self) -> Privacy:
        return Privacy(words=frozenset(word for word in self.words if len(word) >= 4))

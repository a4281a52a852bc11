"""Names and ids: which words of a header are such, and where a text repeats them."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

from bidsforge.privacy.days import stated_dates
from bidsforge.privacy.folding import Folded, Span, fold

# What exporters and people put in identity fields when they mean nobody.
_PLACEHOLDERS = re.compile(
    r"x+|no|name|noname|none|null|nan|na|unknown|unnamed|anon(ym\w*)?|mne|bids|test(s|ing|\d+)?"
    r"|dummy|default|patient|subject|subj|sub|participant|id|pilot|male|female|yrs?|years?|dr|mrs?"
    r"|ms|prof|van|von|der|de|la|and|the|of|by|in|with|startdate|[is]?eeg|meg|ecog|edf|bdf|triggers?"
    r"|status|neuromag|collector|system|empty|room|emptyroom|\d+(yrs?|hz|hr)"
    r"|born|dob|mrn|bed|age|sex|tech|pt|string|biosemi|brainvision|natus|nicolet|micromed"
    # They also describe the recording there, in words that event labels use.
    r"|rest(ing)?|state|eyes?|open|closed?|sleep|awake|stage|task|session|run|trial|baseline|lab"
    r"|visual|auditory|motor|left|right|start|stop|end|stimulus|response|target|standard|deviant"
    r"|oddball|recording|record|study|experiment|control|pre|post|routine|photic|seizure|block"
    # The sites of the 10-5 system.
    r"|(fp|af|f[ct]?|c|cp|tp?|po?|o|ff[ct]|ccp|fcc|cpp|ppo|poo|afp|aff)(z|\d\d?h?)",
    re.IGNORECASE,
)
#: What people join to a name in the names of files and montages.
_AFFIX = re.compile(
    r"[a-z]|[is]?eeg|meg|ecog|emg|psg|mri?|ct|pt|pat|patient|dr|mrs?|ms|sub|subj|data|file|test"
    r"|rec|run|rest|task|montage|new|old|raw|final|pre|post|day|night|lab"
)
# Short names with which ordinary words begin.
_BEGINS_WORDS = re.compile(
    r"abel|anna|ball|band|bell|bill|bird|blin|bond|brad|bran|bree|burn|camp|carl|case|cole|cook"
    r"|cord|corn|dale|dean|drew|earl|eric|fern|ford|fran|gene|gill|glen|gray|grey|hale|hall|hand"
    r"|hard|hart|head|hill|hold|hope|hunt|jack|june|king|lamb|land|lane|lang|leon|long|love|luck"
    r"|marc|mari|mark|mart|mast|mill|moor|more|nick|page|park|patt|pete|pier|pitt|pool|post|rand"
    r"|read|reed|rich|ring|rose|ross|russ|sand|sing|stan|star|step|tate|thor|wade|wall|ward|watt"
    r"|well|west|will|wind|wise|wolf|wood"
)
ISO_DAY = re.compile(r"\d{4}-\d\d-\d\d")
_UNSTEADY = str.maketrans("", "", "ey")
_FEWEST_DIGITS = 5
#: An id of this many digits is not met by chance, even inside a number or across separators.
LONG_ID = 7


def identifying_words(*fields: str | None) -> frozenset[str]:
    """The names, ids and days in header fields, without placeholders and what could be a code.

    A day comes back as ``1961-07-23``, once for each way to read it.
    """
    words: set[str] = set()
    for field in filter(None, fields):
        text = unicodedata.normalize("NFC", field)
        for (start, stop), days in stated_dates(text):
            words.update(day.isoformat() for day in days)
            # Eight digits may as well be an id.
            if not text[start:stop].isdigit():
                text = text[:start] + " " * (stop - start) + text[stop:]
        words.update(filter(_identifies, _candidates(text)))
        grouped = re.findall(r"(?<![^\W_])\d{2,}(?:[ ./-]\d{2,})+(?:-\d)?(?![^\W_])", text)
        words.update(group for group in grouped if len(_digits(group)) >= _FEWEST_DIGITS)
    return frozenset(words)


def _candidates(text: str) -> list[str]:
    found = re.findall(r"(?:[^\W_]|[\u0900-\u0e7f])+", text)
    if len(found) > 6 and any(word.istitle() and _identifies(word) for word in found[1:]):
        # In a sentence, ordinary words would erase event labels; its names have capitals.
        found = [word for word in found if not (word.isalpha() and word.islower())]
    joined = (word for word in found if re.fullmatch(r"([A-Z][a-z]{2,}){2,}", word))
    found += [part for word in joined for part in re.findall(r"[A-Z][a-z]+", word)]
    # In Quarnbeck84417093, each half identifies without the other.
    mixed = (word for word in found if re.search(r"\d{5}", word) and not word.isdigit())
    return found + [part for word in mixed for part in re.findall(r"[^\W\d]{5,}", word)]


def _identifies(word: str) -> bool:
    if _PLACEHOLDERS.fullmatch(word):
        return False
    if word.isdigit():
        return len(word) >= _FEWEST_DIGITS and len(set(word)) > 1
    return len(word) >= (4 if any(map(str.isdigit, word)) else 2)


def is_study_code(word: str, subject: str | None) -> bool:
    """A numbered code that the subject's label repeats is a pseudonym, and published anyway."""
    return not word.isalpha() and word.casefold() in f"sub{subject}".casefold()


def _digits(text: str) -> str:
    return re.sub(r"\D", "", fold(text))


@dataclass(frozen=True)
class Words:
    """Finds names in any case, accent and script, and ids by their digits."""

    words: frozenset[str]

    @cached_property
    def _names(self) -> dict[str, str]:
        """Each name, with the part of it that any spelling has."""
        spelled = (*self.words, *(re.sub("([äöüø])$", r"\1e", word.lower()) for word in self.words))
        names = sorted({name for word in spelled if (name := fold(word)).isalpha()})
        return {name: name.translate(_UNSTEADY) for name in names}

    @cached_property
    def _ids(self) -> re.Pattern[str] | None:
        ids = sorted(fold(w) for w in self.words if not (fold(w).isalpha() or ISO_DAY.fullmatch(w)))
        patterns = sorted(
            {p for word in ids for p in _id_patterns(word)}, key=lambda p: (-len(p), p)
        )
        return re.compile("|".join(patterns)) if patterns else None

    def in_text(self, folded: Folded) -> Iterator[Span]:
        lower = folded.cased.lower()
        bare = lower.translate(_UNSTEADY)
        likely = (name for name, part in self._names.items() if part in bare)
        hits = [(n, match.span()) for n in likely for match in re.finditer(_name_pattern(n), lower)]
        yield from (span for name, span in hits if _stands_as_name(name, span, folded.cased, hits))
        yield from (match.span() for match in (self._ids.finditer(lower) if self._ids else ()))


def _name_pattern(name: str) -> str:
    """Müller, Muller, Mueller and Мюллер (Myuller) alike, and with the s of a genitive."""
    if len(name) < 4:
        return name
    softened = re.sub(r"(?<=[^aeiouy])y?(?=[aeu])", "y?", name) if len(name) > 4 else name
    return re.sub(r"([aou])(?:e|(?!$))", r"\1e?", softened) + "(?:s(?![a-z]))?"


def _id_patterns(word: str) -> Iterator[str]:
    """The id as it stands, with its groups parted in any way; and its digits alone."""
    groups = re.findall(r"\d+|[a-z]+", word)
    core = max(re.findall(r"\d[\d ./-]*", word), key=len, default="")
    digits = re.sub(r"\D", "", core).lstrip("0")
    if groups:
        before = r"(?<!\d)(?<!\d\.)" if groups[0].isdigit() else ""
        yield before + r"[ ._/-]?".join(groups) + (r"(?!\d)" if groups[-1].isdigit() else "")
    if len(digits) >= LONG_ID:
        yield r"(?<!\d\.)0*" + r"[ ._/,-]?".join(digits)
    elif len(digits) >= _FEWEST_DIGITS:
        yield rf"(?<!\d)(?<!\d\.)0*{digits}(?!\.?\d)"


def _stands_as_name(name: str, span: Span, text: str, hits: list[tuple[str, Span]]) -> bool:
    """The shorter a name, the more it must stand apart: not Mark in marker, or Berg in iceberg."""
    start, stop = span
    if len(name) >= 6:
        return True
    before = re.search(r"[A-Za-z]*$", text[max(0, start - 12) : start])
    after = re.match(r"[A-Za-z]*", text[stop : stop + 12])
    left, right = (match[0] if match else "" for match in (before, after))
    if len(name) < 3:  # With a number, initials are a contact's name.
        return not (left or right or text[stop : stop + 1].isdigit())

    def is_edge(place: int, rest: str, side: int) -> bool:
        is_name = any(other[side] == place and len(word) > 2 for word, other in hits)
        is_affix = _AFFIX.fullmatch(rest.lower()) and (len(rest) > 1 or len(name) > 3)
        return not rest or is_name or bool(is_affix) or _changes_case(text, place)

    opens, closes = is_edge(start, left, 1), is_edge(stop, right, 0)
    if len(name) == 3 or _BEGINS_WORDS.fullmatch(name):
        return opens and closes
    return opens or (closes and len(name) == 5)


def _changes_case(text: str, place: int) -> bool:
    """As in ptVoss, VossEEG and EEGVoss."""
    return bool(re.match(r"[a-z][A-Z]|[A-Z][A-Z][a-z]", text[place - 1 : place + 2]))

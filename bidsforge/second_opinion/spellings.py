"""Known values, written out and looked for as they stand. The cleaner parses text instead."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import suppress
from datetime import UTC, date, datetime
from itertools import permutations

_MONTHS = "january february march april may june july august september october november december"


def plain(text: str) -> str:
    """Without case, accents, width and separators."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKD", text).casefold())


def needles(words: Iterable[str], days: Iterable[date]) -> re.Pattern[str] | None:
    """For ``plain`` text. Only what is too long to turn up by chance is looked for."""
    found, known = set(), set(days)
    for word in words:
        with suppress(ValueError):
            known.add(datetime.strptime(word, "%Y-%m-%d").date())
            continue
        core = plain(word).lstrip("0")
        found |= {re.escape(core)} if len(core) >= (7 if core.isdigit() else 5) else set()
    for day in known:
        found.update(_spellings(day))
    return re.compile("|".join(sorted(found))) if found else None


def _spellings(day: date) -> Iterator[str]:
    month = _MONTHS.split()[day.month - 1]
    for name in (f"{day.month:02}", month, month[:3]):
        yield from map("".join, permutations((str(day.year), name, f"{day.day:02}")))
    if day.year > 1980:
        # The leading digits of that day's Unix times, in any unit.
        noon = int(datetime(day.year, day.month, day.day, 12, tzinfo=UTC).timestamp())
        yield from (rf"(?<!\d){(noon + n * 43200) // 10**5}\d{{5}}" for n in (-1, 0, 1))

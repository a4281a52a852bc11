"""Text of any script, width or accent in plain ASCII, with the way back to its characters."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Self

#: Where something starts in a text, and the place after its end.
Span = tuple[int, int]


@dataclass(frozen=True)
class Folded:
    """``places`` gives the source character of each one in ``cased``, and then the end."""

    cased: str
    places: Sequence[int]

    @classmethod
    def of(cls, text: str) -> Self:
        if text.isascii():
            return cls(text, range(len(text) + 1))
        parts = list(map(_ascii, text))
        return cls("".join(parts), [*(n for n, part in enumerate(parts) for _ in part), len(text)])

    def original(self, spans: Iterable[Span]) -> list[Span]:
        """A span takes whole characters, and the accents that follow its last one."""
        places = self.places
        return [(places[a], max(places[b], places[b - 1] + 1)) for a, b in spans]


def fold(text: str) -> str:
    return Folded.of(text).cased.lower()


@lru_cache(maxsize=4096)
def _ascii(char: str) -> str:
    from anyascii import anyascii

    # A soft sign or a glottal stop is a letter, and must not come out as a word's end.
    return anyascii(char).replace("'", "") if char.isalpha() else anyascii(char)

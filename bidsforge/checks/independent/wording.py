"""Differences as findings: one for each aspect of a recording, with both values of the first."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping

from bidsforge.findings import Finding
from bidsforge.privacy.policy import Privacy
from bidsforge.second_opinion.conditions import Case
from bidsforge.second_opinion.difference import Aspect, Difference
from bidsforge.second_opinion.known import Known, explanation
from bidsforge.second_opinion.reading import Marker, Reading

_LONGEST_LABEL = 60


class Wording:
    """Findings under the rules of ``area``, in which our side is called ``ours``."""

    def __init__(self, area: str, ours: str, fix: str) -> None:
        self.area, self.ours, self.fix = area, ours, fix

    def findings(
        self, differences: Iterable[Difference], theirs: Reading, place: str, privacy: Privacy
    ) -> Iterator[Finding]:
        case, excused = Case(theirs), Counter[Known]()
        unexplained = defaultdict(list)
        for found in differences:
            if known := explanation(case, found):
                excused[known] += 1
            else:
                unexplained[found.aspect].append(found)
        yield from self.warnings(unexplained, theirs.reader, place, privacy)
        for known in excused:
            message = f"{known.condition}. {known.effect} ({known.name})."
            yield Finding.info(f"{self.area}.known", message, "Nothing to do.", place)

    def warnings(
        self,
        by_aspect: Mapping[Aspect, list[Difference]],
        reader: str,
        place: str,
        privacy: Privacy,
    ) -> Iterator[Finding]:
        for aspect, (first, *more) in by_aspect.items():
            ours, theirs = (_value(value, privacy) for value in (first.ours, first.theirs))
            message = (
                f"For {privacy.label(first.about)}, {self.ours} has {ours} and {reader} {theirs}."
            )
            message += f" There are {len(more) + 1} such differences." if more else ""
            yield Finding.warning(f"{self.area}.{aspect}", message, self.fix, place)


def _value(value: str | Marker | None, privacy: Privacy) -> str:
    if not isinstance(value, Marker):
        return "none" if value is None else _shown(privacy.label(value), privacy)
    label = _shown(privacy.text(value.label), privacy)[:_LONGEST_LABEL]
    onset = "without a time" if value.onset is None else f"at {value.onset:.9g} s"
    return f"'{label}' {onset}" + (f" for {value.duration:.9g} s" if value.duration else "")


def _shown(text: str, privacy: Privacy) -> str:
    """A name that was decoded wrongly is not recognised, and could still be read."""
    if all(word.isascii() for word in privacy.words):
        return text
    return " ".join(word if word.replace("µ", "").isascii() else "?" for word in text.split(" "))

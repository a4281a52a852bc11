"""What two codes mean together: a response to a stimulus, and a span of time."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from bidsforge.events.codebooks.codebook import RESPONSE_TIME, Rule, among
from bidsforge.model import Cell, Event

#: Labels of a seam in a recording. How much time passed across one is not in the onsets.
_SEAM = re.compile(r"(\w+/)?(BAD_ACQ_GAP|(edge )?boundary)|New Segment(/.*)?", re.IGNORECASE)
#: Onsets are sums of floats, so a code on a limit can seem to lie just past it.
SLACK = 1e-9


@dataclass
class Responses:
    """The columns that responses give their stimuli, and the responses that were not clear-cut.

    All are by position among the events.
    """

    columns: dict[int, dict[str, Cell]] = field(default_factory=dict)
    unpaired: list[int] = field(default_factory=list)
    shared: list[int] = field(default_factory=list)


def pair_responses(
    events: Sequence[Event], rules: Sequence[Rule | None], kinds: Sequence[Rule]
) -> Responses:
    """Each response goes to the latest stimulus whose window holds it, and the first one counts.

    ``rules`` has each event's entry, and ``kinds`` the ``response`` of every entry.
    """
    found = Responses()
    waiting: list[tuple[int, float, Rule]] = []
    for position, (event, rule) in enumerate(zip(events, rules, strict=True)):
        if event.onset is None or _SEAM.fullmatch(event.trial_type or ""):
            waiting = []
            continue
        if any(kind.read(event) is not None for kind in kinds):
            waiting = [w for w in waiting if event.onset - w[1] <= w[2].within + SLACK]
            fits = [
                (stimulus, {**columns, RESPONSE_TIME: round(event.onset - onset, 9)})
                for stimulus, onset, kind in waiting
                if event.onset - onset >= kind.earliest - SLACK
                and (columns := kind.read(event)) is not None
            ]
            if not fits or fits[-1][0] in found.columns:
                found.unpaired.append(position)
            else:
                if any(stimulus not in found.columns for stimulus, _ in fits[:-1]):
                    found.shared.append(position)
                found.columns[fits[-1][0]] = fits[-1][1]
        if rule and rule.response:
            waiting.append((position, event.onset, rule.response))
    return found


def find_spans(events: Sequence[Event], span: Rule) -> Iterator[tuple[int, int | None]]:
    """The positions of each start and its end. A new start before the end means a lost end."""
    start = None
    for position, event in enumerate(events):
        if event.onset is None:
            yield from [] if start is None else [(start, None)]
            start = None
        elif start is not None and among(event, span.until):
            yield start, position
            start = None
        elif span.read(event) is not None:
            if start is not None:
                yield start, None
            start = position
    if start is not None:
        yield start, None

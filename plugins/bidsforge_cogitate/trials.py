"""A trial of the experiment, whether a log or the triggers tell of it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

CATEGORIES = ("face", "object", "letter", "false")
ORIENTATIONS = ("Center", "Left", "Right")
DURATIONS_MS = (500, 1000, 1500)
TARGET, NON_TARGET, IRRELEVANT = RELEVANCES = (
    "Relevant target",
    "Relevant non-target",
    "Irrelevant",
)
HIT, MISS, FALSE_ALARM, CORRECT_REJECTION = OUTCOMES = ("Hit", "Miss", "FA", "CorrRej")
IDENTITIES = 20
MINIBLOCKS_PER_BLOCK = 4
#: Seconds from a stimulus to its jitter.
TRIAL_LENGTH = 2.0
#: A screen that stays this many seconds too long was held, not just a few frames late.
HELD = 0.25


@dataclass(frozen=True)
class Trial:
    """Times are seconds on one clock, the log's or a recording's. None is unknown.

    ``onset``, ``offset`` and ``jitter`` are the three changes of the screen, and ``press`` is the
    first key press. ``is_whole`` is false if the run ended before the time to answer did.
    ``is_abandoned`` marks a trial of a miniblock that was played again, and ``is_paused`` one
    during which the program stood still. ``value`` is the stimulus's code as recorded.
    """

    onset: float
    miniblock: int | None = None
    number: int | None = None
    category: str | None = None
    identity: int | None = None
    orientation: str | None = None
    duration_ms: int | None = None
    relevance: str | None = None
    offset: float | None = None
    jitter: float | None = None
    press: float | None = None
    planned_jitter: float | None = None
    block: int | None = None
    value: int | None = None
    is_whole: bool = True
    is_abandoned: bool = False
    is_paused: bool = False

    @property
    def is_held(self) -> bool:
        """Whether the stimulus, or the blank after it, stayed for longer than was planned."""
        planned = (self.duration_ms or max(DURATIONS_MS)) / 1000
        limits = ((self.offset, planned), (self.jitter, TRIAL_LENGTH))
        return any(time is not None and time - self.onset > due + HELD for time, due in limits)

    @property
    def outcome(self) -> str | None:
        """Either key counts as an answer, at any time before the next stimulus."""
        if self.relevance is None or self.is_paused or (self.press is None and not self.is_whole):
            return None
        if self.relevance == TARGET:
            return MISS if self.press is None else HIT
        return CORRECT_REJECTION if self.press is None else FALSE_ALARM

    @property
    def trigger(self) -> int:
        """The code that the port and the eye tracker get for a logged stimulus."""
        return CATEGORIES.index(self.category or "") * IDENTITIES + (self.identity or 0)

    @property
    def response_time(self) -> float | None:
        return None if self.press is None else self.press - self.onset

    def on_clock(self, convert: Callable[[float], float]) -> Trial:
        """The same trial with each of its times converted."""
        offset, jitter, press = (
            None if time is None else convert(time)
            for time in (self.offset, self.jitter, self.press)
        )
        return replace(self, onset=convert(self.onset), offset=offset, jitter=jitter, press=press)


def block_of(miniblock: int) -> int:
    return (miniblock - 1) // MINIBLOCKS_PER_BLOCK + 1

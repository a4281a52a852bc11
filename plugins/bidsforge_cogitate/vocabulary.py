"""The events of M-EEG and iEEG: the iEEG release's nine-part label, and a column for each part."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import bidsforge as bf
from bidsforge_cogitate import trials as design
from bidsforge_cogitate.trials import Trial

ONSET, OFFSET, JITTER, RESPONSE = "stimulus onset", "stimulus offset", "jitter onset", "response"
ABANDONED, PAUSED = "abandoned trial", "paused trial"
_WHEN_PAUSED = {ONSET: PAUSED, **{kind: f"paused {kind}" for kind in (OFFSET, JITTER, RESPONSE)}}
_FIELDS = {ONSET: "onset", OFFSET: "offset", JITTER: "jitter", RESPONSE: "press"}
#: By ``event_type``, the field of a trial that holds the row's time.
FIELDS = {**_FIELDS, **{_WHEN_PAUSED[k]: f for k, f in _FIELDS.items()}, ABANDONED: "onset"}
PARTS = (
    *("event_type", "block", "miniblock", "category", "identity", "orientation"),
    *("stimulus_duration", "task_relevance", "response"),
)
COLUMNS = (*PARTS, "trial", "response_time")
#: In a label, a part that does not apply or is unknown; "n/a" would be read as two parts.
NO_PART = "n.a."
# The longest jitter is 2 s, so a stimulus that comes later belongs to the next miniblock.
_LONGEST_JITTER = 3.0

SIDECAR: dict[str, Any] = {
    "trial_type": {
        "Description": f"The columns {', '.join(PARTS)}, joined by '/', with '{NO_PART}' for a "
        "part that does not apply or is unknown. In MNE, epochs['stimulus onset/face/Relevant "
        "target'] selects by any of them."
    },
    "event_type": {
        "Description": "What happened within the trial.",
        "Levels": {
            ONSET: "A stimulus appeared.",
            OFFSET: "It gave way to the fixation cross.",
            JITTER: "The random wait before the next stimulus began, 2 s after the onset.",
            RESPONSE: "The trial's first key press.",
            ABANDONED: "A stimulus of a miniblock that was played again.",
            PAUSED: "The stimulus of a trial during which the program stood still.",
            **{_WHEN_PAUSED[k]: f"The {k} of such a trial." for k in (OFFSET, JITTER, RESPONSE)},
        },
    },
    "block": {"Description": "The block, of four miniblocks each, counted from 1."},
    "miniblock": {"Description": "The miniblock, counted from 1 through the whole experiment."},
    "category": {
        "Description": "The kind of stimulus.",
        "Levels": dict(
            zip(
                design.CATEGORIES,
                ("A face.", "An object.", "A letter.", "A false-font symbol."),
                strict=True,
            )
        ),
    },
    "identity": {
        "Description": "Which of its category's 20 stimuli. Faces 1-10 are male, 11-20 female."
    },
    "orientation": {
        "Description": "The view of the stimulus.",
        "Levels": {"Center": "From the front.", "Left": "Turned left.", "Right": "Turned right."},
    },
    "stimulus_duration": {
        "Description": "How long the stimulus was planned to last.",
        "Levels": {f"{ms}ms": f"{ms / 1000:g} s." for ms in design.DURATIONS_MS},
    },
    "task_relevance": {
        "Description": "How the stimulus relates to the miniblock's two targets.",
        "Levels": {
            design.TARGET: "One of the targets, in any orientation.",
            design.NON_TARGET: "Of a target's category, but not a target.",
            design.IRRELEVANT: "Of neither target's category.",
        },
    },
    "response": {
        "Description": "The trial's outcome. Any key counts, up to the next stimulus.",
        "Levels": {
            design.HIT: "A target, answered.",
            design.MISS: "A target, not answered.",
            design.FALSE_ALARM: "Not a target, but answered.",
            design.CORRECT_REJECTION: "Not a target, and not answered.",
            f"response_{design.HIT}": "The key press of a hit.",
            f"response_{design.FALSE_ALARM}": "The key press of a false alarm.",
        },
    },
    "trial": {"Description": "The trial, counted from 1 within its miniblock."},
    "response_time": {"Description": "From the stimulus onset to the key press.", "Units": "s"},
}


def rows_by_trial(trials: Sequence[Trial]) -> Iterator[tuple[Trial, list[bf.Event]]]:
    """Each trial's rows, which ``factors["event_type"]`` tells apart. The trials are in order."""
    next_onsets = [trial.onset for trial in trials[1:]]
    for trial, next_onset in zip(trials, [*next_onsets, None], strict=False):
        yield trial, list(_rows(trial, next_onset))


def _rows(trial: Trial, next_onset: float | None) -> Iterator[bf.Event]:
    shown = _between(trial.onset, trial.offset)
    if trial.is_abandoned:
        yield bf.Event(trial.onset, shown, ABANDONED, trial.value, factors(trial, ABANDONED))
        return
    yield _row(trial, ONSET, trial.onset, shown)
    if trial.offset is not None:
        yield _row(trial, OFFSET, trial.offset, _between(trial.offset, trial.jitter))
    if trial.jitter is not None:
        wait = _between(trial.jitter, next_onset)
        is_last = wait is None or (wait >= _LONGEST_JITTER and not trial.is_paused)
        yield _row(trial, JITTER, trial.jitter, trial.planned_jitter if is_last else wait)
    if trial.press is not None:
        yield _row(trial, RESPONSE, trial.press, 0.0)


def _between(start: float, end: float | None) -> float | None:
    return None if end is None else end - start


def _row(trial: Trial, event_type: str, onset: float, duration: float | None) -> bf.Event:
    value = trial.value if event_type == ONSET else None
    if trial.is_paused:
        kind = _WHEN_PAUSED[event_type]
        return bf.Event(onset, duration, kind, value, factors(trial, kind))
    cells = factors(trial, event_type)
    return bf.Event(onset, duration, label(cells[part] for part in PARTS), value, cells)


def stimulus_kind(trial: Trial) -> str:
    """The ``event_type`` of the trial's first row."""
    return ABANDONED if trial.is_abandoned else PAUSED if trial.is_paused else ONSET


def pause_note(paused: Sequence[Trial]) -> bf.Finding:
    places = (f"trial {t.number or '?'} of miniblock {t.miniblock or '?'}" for t in paused)
    return bf.Finding.info(
        "cogitate.paused",
        f"The program stood still in {bf.plural(len(paused), 'trial')}: {bf.listing(places, 4)}.",
        "They are marked as paused, and count in no rate or cell; nothing to do.",
    )


def factors(trial: Trial, event_type: str) -> dict[str, bf.Cell]:
    """The ``COLUMNS`` of one of the trial's rows."""
    outcome, delay = trial.outcome, trial.response_time
    responses = {ONSET: outcome, RESPONSE: outcome and f"response_{outcome}"}
    return {
        "event_type": event_type,
        "block": trial.block,
        "miniblock": trial.miniblock,
        "category": trial.category,
        "identity": f"{trial.category}_{trial.identity:02}" if trial.identity else None,
        "orientation": trial.orientation,
        "stimulus_duration": f"{trial.duration_ms}ms" if trial.duration_ms else None,
        "task_relevance": trial.relevance,
        "response": responses.get(event_type),
        "trial": trial.number,
        "response_time": round(delay, 6) if delay is not None and event_type in responses else None,
    }


def label(parts: Iterable[bf.Cell]) -> str:
    """``stimulus onset/block_1/miniblock_1/face/face_02/Center/1000ms/Relevant target/Hit``."""
    return "/".join(
        NO_PART if cell is None else f"{name}_{cell}" if name.endswith("block") else str(cell)
        for name, cell in zip(PARTS, parts, strict=True)
    )

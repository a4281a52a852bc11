"""Holding the triggers' trials against the behavioural log, and mending them from it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

import bidsforge as bf
from bidsforge_cogitate.logs import Log
from bidsforge_cogitate.meeg.sequences import SUCCESSIVE, TIMED, Sent
from bidsforge_cogitate.trials import TRIAL_LENGTH, Trial

_LABELS = ("category", *SUCCESSIVE)
#: Under half the time between trials, and over the drift of a whole run.
_SAME_TRIAL = 1.0
#: More than a frame at 60 Hz.
_ON_TIME = 0.025
_LEAST_AGREEMENT = 0.8
#: An offset, jitter or press code that is further from its logged time is not that event's.
_SAME_EVENT = 0.1

Pair = tuple[Trial, Trial]


@dataclass(frozen=True)
class Checked:
    """``sidecar`` goes into ``events.json``."""

    trials: Sequence[Sent]
    findings: Sequence[bf.Finding]
    sidecar: bf.Json


def against_log(sent: Sequence[Sent], log: Log, duration: float, path: Path) -> Checked:
    """The codes give the times. The log gives the labels, since no cable can have garbled it."""
    anchors = _anchors([s.trial for s in sent], log.trials, path)
    clock = _fit(anchors)
    anchored = {logged for _, logged in anchors}
    # An attempt with no trial in the recording may be on another clock altogether.
    placed = [
        trial.on_clock(clock)
        for attempt in log.attempts
        if anchored.intersection(attempt.trials)
        for trial in attempt.trials
    ]
    _require_agreement(anchors, sent, placed, len(log.trials), path)
    tally = _Tally()
    trials = _merge(sent, placed, duration, tally, path)
    absent = len(log.trials) - (len(trials) - len(tally.unlogged))
    residual = max(abs(recorded.onset - clock(logged.onset)) for recorded, logged in anchors)
    summary = {
        "Description": "How the triggers agree with the behavioural log.",
        "TrialsAgreeing": len(anchors),
        "DriftPPM": round((clock.rate - 1) * 1e6, 1),
        "LargestResidual": round(residual, 4),
    }
    return Checked(trials, list(tally.findings(absent, path)), {"LogCheck": summary})


@dataclass(frozen=True)
class _Clock:
    """From the stimulus computer's seconds to the recording's."""

    origin: float
    start: float
    rate: float

    def __call__(self, time: float) -> float:
        return self.start + self.rate * (time - self.origin)


def _anchors(recorded: Sequence[Trial], logged: Sequence[Trial], path: Path) -> list[Pair]:
    """The most trials that are alike in recording and log, at one lag between the clocks."""
    by_stimulus = defaultdict(list)
    for trial in logged:
        by_stimulus[trial.category, trial.identity].append(trial)
    pairs = [
        (ours, theirs)
        for ours in recorded
        for theirs in by_stimulus[ours.category, ours.identity]
        if not _conflicts(ours, theirs, _LABELS)
    ]
    if not pairs:
        raise _mismatch(0, len(recorded), path)
    pairs.sort(key=lambda pair: pair[0].onset - pair[1].onset)
    lags = np.array([ours.onset - theirs.onset for ours, theirs in pairs])
    stops = np.searchsorted(lags, lags + _SAME_TRIAL)
    # A replayed miniblock shows the same stimuli, so the key presses count as well.
    votes = np.cumsum([0, *(2 + ((a.press is None) == (b.press is None)) for a, b in pairs)])
    scores = votes[stops] - votes[:-1]
    best, *rivals = np.flatnonzero(scores == scores.max())
    if rivals and lags[rivals[-1]] - lags[best] > _SAME_TRIAL:
        raise _mismatch(int(stops[best] - best), len(recorded), path, is_ambiguous=True)
    return pairs[best : stops[best]]


def _conflicts(ours: Trial, theirs: Trial, names: Sequence[str]) -> list[str]:
    return [name for name in names if getattr(ours, name) not in (None, getattr(theirs, name))]


def _fit(anchors: Sequence[Pair]) -> _Clock:
    """The rate is from the intervals that agree, so that no gap or late code tilts it."""
    times = np.array(sorted((logged.onset, recorded.onset) for recorded, logged in anchors))
    steps = np.diff(times, axis=0)
    logged, recorded = steps[np.abs(steps[:, 1] - steps[:, 0]) < _ON_TIME].sum(axis=0)
    rate = float(recorded / logged) if logged else 1.0
    origin = float(times[0, 0])
    return _Clock(origin, float(np.median(times[:, 1] - rate * (times[:, 0] - origin))), rate)


def _require_agreement(
    anchors: Sequence[Pair], sent: Sequence[Sent], placed: Sequence[Trial], logged: int, path: Path
) -> None:
    first, last = placed[0].onset - _SAME_TRIAL, placed[-1].onset + _SAME_TRIAL
    coded = [s.trial for s in sent if s.trial.identity]
    covered = sum(first < trial.onset < last for trial in coded)
    if len(anchors) < max(_LEAST_AGREEMENT * covered, min(len(coded), logged) / 2):
        raise _mismatch(len(anchors), len(sent), path)


def _mismatch(
    count: int, total: int, path: Path, *, is_ambiguous: bool = False
) -> bf.BidsforgeError:
    message = f"Only {count} of the recording's {bf.plural(total, 'trial')} agree with this log."
    if is_ambiguous and count * 2 > total:
        message = "The recording fits this log equally well in two places."
    fix = "Check that both are of this run. If they are, look at STI101 with 'bidsforge events'."
    return bf.BidsforgeError("meeg.log-mismatch", message, fix, path)


class _Tally:
    """What came up, each as its trial's onset and what was concerned."""

    def __init__(self) -> None:
        self.mended: list[str] = []
        self.conflicts: list[str] = []
        self.late: list[str] = []
        self.unlogged: list[str] = []
        self.unplaced: list[str] = []

    def findings(self, absent: int, path: Path) -> Iterator[bf.Finding]:
        if self.mended:
            message = f"Lost codes were mended from the log in {_places(self.mended)}."
            fix = "The column 'mended' of events.tsv marks them; nothing to do."
            yield bf.Finding.info("meeg.code-mended", message, fix)
        if self.conflicts:
            message = f"The triggers contradict the log in {_places(self.conflicts)}."
            fix = (
                "The log's labels are used, and marked in the column 'mended'. Check STI101 there."
            )
            yield bf.Finding.warning("meeg.log-conflict", message, fix)
        if self.late:
            message = (
                f"The onset's code is over {_ON_TIME:g} s off the log in {_places(self.late)}."
            )
            fix = "The code's time is used. Consider leaving those trials out."
            yield bf.Finding.warning("meeg.onset-disagrees", message, fix)
        if self.unplaced:
            message = f"Codes are lost where the clocks may part, in {_places(self.unplaced)}."
            fix = "Those rows have the onset n/a. Look for missing samples there."
            yield bf.Finding.warning("meeg.unplaced", message, fix)
        if self.unlogged:
            message = f"The log lacks {_places(self.unlogged)}."
            fix = "They are labelled by their triggers alone. Look for a further log of this run."
            yield bf.Finding.warning("meeg.trials-not-logged", message, fix)
        if absent:
            message = f"The recording lacks {bf.plural(absent, 'trial')} of {path.name}."
            fix = (
                "They are only in the behavioural table. Look for a further recording of this run."
            )
            yield bf.Finding.warning("meeg.trials-not-recorded", message, fix)


def _places(notes: Sequence[str]) -> str:
    return f"{bf.plural(len(notes), 'trial')}: {bf.listing(notes, 4)}"


def _note(trial: Trial, what: Sequence[str] = ()) -> str:
    return f"{trial.onset:.3f} s" + (f" ({' '.join(column_words(what))})" if what else "")


def column_words(fields: Sequence[str]) -> list[str]:
    """A trial's fields as ``events.tsv`` names them."""
    words = {"duration_ms": "stimulus_duration", "relevance": "task_relevance", "number": "trial"}
    return [{**words, "press": "response"}.get(name, name) for name in fields]


def _merge(
    sent: Sequence[Sent], placed: Sequence[Trial], duration: float, tally: _Tally, path: Path
) -> list[Sent]:
    onsets = np.array([trial.onset for trial in placed])
    unmatched = dict(enumerate(placed))
    merged, unlogged, matched = [], [], {}
    for own in sent:
        nearest = int(np.abs(onsets - own.trial.onset).argmin())
        if nearest in unmatched and abs(onsets[nearest] - own.trial.onset) < _SAME_TRIAL:
            _require_same_trial(own.trial, unmatched[nearest], path)
            del unmatched[nearest]
            matched[nearest] = own
        else:
            tally.unlogged.append(_note(own.trial))
            unlogged.append(own)
    lags = {n: own.trial.onset - placed[n].onset for n, own in matched.items()}
    for n, own in matched.items():
        after = lags.get(n + 1, lags[n]) - lags[n]
        merged.append(_mend(own, placed[n], after, duration, tally))
    for n, trial in unmatched.items():
        if 0 <= trial.onset < duration:
            if any(abs(own.trial.onset - trial.onset) < TRIAL_LENGTH for own in unlogged):
                raise _parted(trial, path)
            merged.append(_restore(trial, _lag_around(n, lags), duration, tally))
    return sorted([*merged, *unlogged], key=lambda own: own.trial.onset)


def _lag_around(position: int, lags: Mapping[int, float]) -> float | None:
    """The recording's lag behind the clock, if the trials on both sides agree on it."""
    before = max((n for n in lags if n < position), default=None)
    after = min((n for n in lags if n > position), default=None)
    if before is None or after is None or abs(lags[after] - lags[before]) > _ON_TIME:
        return None
    return (lags[before] + lags[after]) / 2


def _restore(logged: Trial, lag: float | None, duration: float, tally: _Tally) -> Sent:
    """A trial of which no code came."""
    trial = _until(logged.on_clock(lambda time: time + (lag or 0.0)), duration)
    (tally.unplaced if lag is None else tally.mended).append(_note(trial, ["every code"]))
    times = [name for name in TIMED if getattr(trial, name) is not None]
    unplaced = ["onset", *times] if lag is None else []
    return Sent(replace(trial, value=None), (), ["onset", *SUCCESSIVE, *times], unplaced)


def _require_same_trial(ours: Trial, theirs: Trial, path: Path) -> None:
    """A garbled code is on time and alone. After a gap, the log would label the wrong trials."""
    is_off = abs(ours.onset - theirs.onset) > _ON_TIME
    if len(_conflicts(ours, theirs, SUCCESSIVE)) > (1 if is_off else 3):
        raise _parted(ours, path)


def _parted(trial: Trial, path: Path) -> bf.BidsforgeError:
    message = f"At {trial.onset:.3f} s the recording has other trials than the log, as after a gap."
    fix = "Look at STI101 there. If samples are missing, split the recording at the gap."
    return bf.BidsforgeError("meeg.log-mismatch", message, fix, path)


def _mend(own: Sent, logged: Trial, step: float, duration: float, tally: _Tally) -> Sent:
    """``step`` is how much later the next trial comes than this one's onset and the log imply."""
    ours, lag = own.trial, own.trial.onset - logged.onset
    if abs(lag) > _ON_TIME:
        tally.late.append(_note(ours))
    theirs = _until(logged.on_clock(lambda time: time + lag), duration)
    names = (*SUCCESSIVE, "miniblock", *TIMED)
    lost = [n for n in names if getattr(ours, n) is None and getattr(theirs, n) is not None]
    wrong = _conflicts(ours, theirs, (*_LABELS, "miniblock"))
    wrong += [
        name for name in TIMED if _is_mistimed(getattr(ours, name), getattr(theirs, name), step)
    ]
    wrong += ["press"] if ours.press is not None and theirs.press is None else []
    tally.mended += [_note(ours, lost)] if lost else []
    tally.conflicts += [_note(ours, wrong)] if wrong else []
    kept: dict[str, Any] = {
        name: time for name in TIMED if (time := getattr(ours, name)) and name not in wrong
    }
    dropped = [TIMED[name] for name in TIMED if name not in kept]
    codes = [code for code in own.codes if code.value not in dropped]
    trial = replace(theirs, onset=ours.onset, value=ours.value, **kept)
    guessed = [name for name in TIMED if name not in kept and getattr(trial, name) is not None]
    unplaced = guessed if abs(step) > _ON_TIME else []
    tally.unplaced += [_note(ours, unplaced)] if unplaced else []
    return Sent(trial, codes, [*own.mended, *lost, *wrong], unplaced)


def _is_mistimed(coded: float | None, logged: float | None, step: float) -> bool:
    if coded is None or logged is None:
        return False
    return min(abs(coded - logged), abs(coded - logged - step)) > _SAME_EVENT


def _until(trial: Trial, end: float) -> Trial:
    """Without the logged times that lie past the recording's end."""
    past: dict[str, Any] = {name: None for name in TIMED if (getattr(trial, name) or 0) >= end}
    return replace(trial, **past, is_whole=trial.is_whole and "press" not in past)

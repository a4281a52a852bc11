"""Dataset 3: random dot motion under speed or accuracy cues, in BrainVision with a log."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

import bidsforge as bf
from bidsforge_n200 import columns

RECORDING = r"MD3-\d{4}\.vhdr"
_LOG = r"\d{4}-cnv-sat3_ET\.csv"
_CUES = {"SP": "speed", "AC": "accuracy"}
_DOTS_DURATION = 1.5
_COLUMNS = {
    **columns.describe(
        {columns.STIMULUS: "The dots appear.", "marker": "Any other marker, as recorded."},
        {"speed": "Cued to answer fast.", "accuracy": "Cued to answer correctly."},
        "Whether 'response' equals 'direction'. The log's own 'correct' is not that, and not used.",
    ),
    "direction": {"Description": "The log's 'stim': 1 for a movement of -1, 2 for +1."},
    "response": {"Description": "The log's 'resp': the first button, 1 or 2."},
}
_SIDECAR = {
    "TaskDescription": "Dots move for 1.5 s and are judged as going left or right, after a cue to "
    "be fast or to be accurate.",
    "EEGPlacementScheme": "10-20",
    "PowerLineFrequency": 50,
}
_TYPES = {"*": bf.ChannelEdit(type="EEG"), "EOG*": bf.ChannelEdit(type="EOG")}


def plan(request: bf.Request) -> Iterator[bf.PlanItem]:
    paths = list(bf.find_files(request.source, RECORDING))
    if not paths:
        return
    root, depth = (request.source, 32) if request.source.is_dir() else (request.source.parent, 1)
    logs = list(bf.find_files(root, _LOG, depth))
    given = request.options["stimulus_markers"]
    markers = tuple(map(str, given if isinstance(given, list) else [given]))
    electrodes = bf.standard_montage("colin27_1005")
    for path in paths:
        number = path.stem[-4:]
        own = [log for log in logs if log.name.startswith(number)]
        if len({log.read_bytes() for log in own}) > 1:
            message = f"{own[0]} and {own[1]} differ, and both are this recording's log."
            yield bf.Finding.error("n200.two-logs", message, "Move one away.", path)
            continue
        name = bf.BidsName(f"dots{int(number):02}", task="dots", datatype="eeg")
        trials = Trials(own[0] if own else None, markers)
        yield bf.Recording(path, name, _SIDECAR, _TYPES, electrodes, details=trials)


def read_log(path: Path) -> list[dict[str, bf.Cell]]:
    """Each trial's columns for ``events.tsv``."""
    table = bf.read_table(path, expect=["stim", "resp"])
    numbers = (table.numbers(name) for name in ("stim", "resp", "RT"))
    trials = []
    for line, cue, stim, resp, rt in zip(table.lines, table.texts("cue"), *numbers, strict=True):
        condition = _CUES.get((cue or "").upper())
        # No response takes under 10 ms, or minutes: such a log is in another unit.
        is_timed = not resp or (rt is not None and 10 <= rt < 60_000)
        if condition is None or stim not in (1, 2) or resp not in (None, 0, 1, 2) or not is_timed:
            message = (
                f"This trial has cue {cue}, stim {stim}, resp {resp} and RT {rt}; expected SP or "
                "AC, 1 or 2, and for a response 1 or 2 with its RT in ms."
            )
            raise bf.BidsforgeError("table.invalid", message, "Restore the log.", path, row=line)
        trial = columns.trial(
            condition, rt / 1000 if resp else None, stim == resp if resp else None
        )
        trials.append({**trial, "direction": int(stim), "response": int(resp) if resp else None})
    return trials


@dataclass(frozen=True)
class Trials:
    """The log has no times, so its rows go to the stimulus markers in order."""

    log: Path | None
    markers: Sequence[str]

    def decode(self, events: bf.Events) -> bf.Events:
        rows = events.in_order()
        found = bf.listing(
            (f"'{text}' ({n} times)" for text, n in Counter(r.trial_type for r in rows).items()), 20
        )
        fix = f"Pass --set 'stimulus_markers=[CODE, ...]'. The recording has {found or 'none'}."
        if not self.markers:
            message = "Which markers are stimuli is not documented, so the trials are not decoded."
            return events + bf.Events(
                findings=[bf.Finding.warning("n200.no-markers", message, fix)]
            )
        places = [n for n, row in enumerate(rows) if self._is_stimulus(row)]
        trials = read_log(self.log) if self.log else [columns.trial(None, None, None)] * len(places)
        if len(places) != len(trials) or not places:
            logged = f", and its log {bf.plural(len(trials), 'trial')}" if self.log else ""
            message = f"The recording has {bf.plural(len(places), 'stimulus marker')}{logged}."
            raise bf.BidsforgeError("n200.log-mismatch", message, fix)
        self._check_times([rows[place].onset or 0 for place in places], trials, fix)
        rows = [
            r if r.value is None else replace(r, factors={"event_type": "marker"}) for r in rows
        ]
        for place, trial in zip(places, trials, strict=True):
            rows[place] = replace(rows[place], duration=_DOTS_DURATION, factors=trial)
        findings = list(events.findings)
        if self.log is None:
            message = "The recording has no log, so its trials have no response or condition."
            fix = "Add its NNNN-cnv-sat3_ET.csv to the source."
            findings.append(bf.Finding.warning("n200.no-log", message, fix))
        return bf.Events(rows, {**events.sidecar, **_COLUMNS}, findings)

    def _is_stimulus(self, event: bf.Event) -> bool:
        """A bare number is a Stimulus marker's: a Response marker can have the same one."""
        kind, _, text = (event.trial_type or "").partition("/")
        spellings = {event.trial_type or "", text, "" if kind == "Response" else str(event.value)}
        return any(_squeezed(m) in map(_squeezed, filter(None, spellings)) for m in self.markers)

    @staticmethod
    def _check_times(onsets: Sequence[float], trials: Sequence[bf.Json], fix: str) -> None:
        for number, ((onset, following), trial) in enumerate(
            zip(pairwise(onsets), trials, strict=False), 1
        ):
            if following - onset < max(trial["response_time"] or 0, _DOTS_DURATION):
                message = f"The next stimulus marker comes before trial {number} can have ended."
                raise bf.BidsforgeError("n200.log-mismatch", message, fix)


def _squeezed(text: str) -> str:
    return "".join(text.split()).casefold()

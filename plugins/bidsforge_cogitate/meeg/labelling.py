"""A recording's ``events.tsv``, in the shared vocabulary or with a row for each trigger."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import bidsforge as bf
from bidsforge_cogitate import vocabulary
from bidsforge_cogitate.logs import read_log
from bidsforge_cogitate.meeg.crosscheck import Checked, against_log, column_words
from bidsforge_cogitate.meeg.faulty_port import settled_by_log
from bidsforge_cogitate.meeg.sequences import (
    SUCCESSIVE,
    TIMED,
    Code,
    Sent,
    assemble,
    codes_of,
    is_trigger,
    load_codebook,
    true_openings,
)

_MINIBLOCKS_PER_RUN = 8
_STRAY, _OPENING, _DOUBTFUL = "stray code", "miniblock start", "doubtful code"
# The codes that belong to no trial, with labels that select no trial's row in MNE.
_BETWEEN = {
    81: ("program start", "The stimulus program started."),
    83: ("program end", "The stimulus program ended."),
    86: ("experiment start", "The experiment began."),
    96: ("fixation", "A fixation cross outside a trial, as opens each miniblock."),
    97: ("opening jitter", "The random wait before a miniblock's first stimulus."),
    255: ("other key press", "A key press that answers no trial."),
}
_LEVELS = {
    **vocabulary.SIDECAR["event_type"]["Levels"],
    **dict(_BETWEEN.values()),
    _OPENING: "The participant dismissed the target screen.",
    _STRAY: "A code that fits no trial, most likely a glitch.",
    _DOUBTFUL: "A code that came over a faulty line, and could have been sent as another.",
}
_SIDECAR = {
    **vocabulary.SIDECAR,
    "value": {"Description": "The low byte of STI101; n/a where the code was lost."},
    "event_type": {"Description": "What happened.", "Levels": _LEVELS},
    "mended": {
        "Description": "What no trigger gave, or gave wrongly, in this trial. It comes from the "
        "behavioural log; an onset may also come from the codes that follow it."
    },
}
_OFFICIAL = {
    "Description": "The trigger, as the consortium's M-EEG release labels it. The other columns "
    "are filled in on each trial's first trigger."
}
# The core's advice names settings that only a study file's recordings have.
_FIXES = {
    "triggers.settled": "These systems do that; nothing to do.",
    "triggers.overlap": "A code that is lost this way is mended from the log, if there is one.",
    "triggers.idle-bits": "That line is stuck; see what is found about the faulty line.",
    "codebook.faulty-line": "Trials take their labels from the run's log. Without one, what the "
    "codes leave open is n/a.",
    "codebook.suspect-line": "The run's log, if there is one, overrules the codes.",
    "codebook.undecoded": "They belong to no trial. If they are many, check STI101.",
}


def sent_codes(events: bf.Events, logs: Sequence[Path]) -> list[Code]:
    """The triggers as they were sent, as far as the port or the log tells."""
    codes = codes_of(events)
    log = read_log(logs if any(code.readings for code in codes) else ())
    return settled_by_log(codes, log, logs[-1]) if log.trials else codes


def labelled(
    events: bf.Events, duration: float, run: int | None, logs: Sequence[Path], *, per_trigger: bool
) -> bf.Events:
    """``events`` have been through the codebook. Only the main task has a ``run``."""
    codes = sent_codes(events, logs)
    checked = _trials(codes, duration, run, logs) if run else Checked([], [], {})
    used = {code for sent in checked.trials for code in sent.codes}
    openings = set(true_openings(codes, checked.trials))
    strays = [
        code
        for code in codes
        if code.value and code.meaning and code not in used and code not in openings
    ]
    if per_trigger:
        rows = list(_trigger_rows(codes, checked.trials, strays))
    else:
        others = (
            _other_row(code, is_opening=code in openings) for code in codes if code not in used
        )
        rows = [*_trial_rows(checked.trials), *others]
    notes = [replace(event, factors={}) for event in events if not is_trigger(event)]
    sidecar = {**_SIDECAR, **({"trial_type": _OFFICIAL} if per_trigger else {}), **checked.sidecar}
    sidecar |= {key: entry for key, entry in events.sidecar.items() if key == "FaultyLines"}
    general = [replace(f, fix=_FIXES.get(f.rule, f.fix)) for f in events.findings]
    findings = [*general, *checked.findings, *_stray_codes(strays)]
    return bf.Events([*rows, *notes], sidecar, findings)


def trials_from_values(table: bf.Table) -> Iterator[dict[str, str | None]]:
    """The trials of an ``events.tsv`` of the consortium's release, which holds only triggers."""
    pairs = zip(table.numbers("onset"), table.numbers("value"), strict=True)
    recorded = bf.Events([bf.Event(onset, value=int(value)) for onset, value in pairs if value])
    for sent in assemble(codes_of(bf.decode_events(recorded, load_codebook())), math.inf):
        if vocabulary.stimulus_kind(sent.trial) == vocabulary.ONSET:
            cells = vocabulary.factors(sent.trial, vocabulary.ONSET)
            yield {name: None if cell is None else str(cell) for name, cell in cells.items()}


def _trials(codes: Sequence[Code], duration: float, run: int, logs: Sequence[Path]) -> Checked:
    sent = assemble(codes, duration)
    if not sent:
        message = "This run of the task has no trial in its triggers."
        fix = "It is converted without trials. Check that it is the right file."
        return Checked([], [bf.Finding.warning("meeg.no-trials", message, fix)], {})
    if (log := read_log(logs)).trials:
        return against_log(sent, log, duration, logs[-1])
    return Checked(sent, list(_unchecked(sent, run)), {})


def _unchecked(sent: Sequence[Sent], run: int) -> Iterator[bf.Finding]:
    trials = [own.trial for own in sent]
    fix = f"Add this run's RawDurR{run}.csv to the source."
    message = "There is no behavioural log, so a key press whose code was lost goes unnoticed."
    yield bf.Finding.warning("meeg.no-log", message, fix)
    needed = (*SUCCESSIVE, "miniblock", "offset", "jitter")
    if lacking := [t for t in trials if any(getattr(t, name) is None for name in needed)]:
        places = bf.listing((f"{trial.onset:.3f} s" for trial in lacking), 4)
        message = f"Codes are lost in {bf.plural(len(lacking), 'trial')}, at {places}."
        yield bf.Finding.warning("meeg.code-lost", message, f"What they gave is n/a. {fix}")
    if count := sum(trial.is_abandoned for trial in trials):
        message = f"A miniblock was played again, which sets aside {bf.plural(count, 'trial')}."
        yield bf.Finding.info("cogitate.replayed", message, "They are marked as abandoned.")
    if paused := [trial for trial in trials if trial.is_paused and not trial.is_abandoned]:
        yield vocabulary.pause_note(paused)
    numbers = sorted({trial.miniblock for trial in trials if trial.miniblock})
    if foreign := [n for n in numbers if (n - 1) // _MINIBLOCKS_PER_RUN + 1 != run]:
        message = f"Miniblock {bf.listing(foreign)} does not belong in run {run}."
        advice = f"If the program was started afresh, its numbers are wrong. {fix}"
        yield bf.Finding.warning("meeg.unexpected-miniblock", message, advice)


def _stray_codes(strays: Sequence[Code]) -> Iterator[bf.Finding]:
    if strays:
        places = bf.listing((f"{code.value} at {code.onset:.3f} s" for code in strays), 4)
        message = f"No trial accounts for {bf.plural(len(strays), 'code')}: {places}."
        fix = f"They are labelled '{_STRAY}'. If they are many, check STI101 for a faulty line."
        yield bf.Finding.warning("meeg.stray-code", message, fix)


def _mended(sent: Sent) -> dict[str, bf.Cell]:
    garbled = [code for code in sent.codes if code.value not in (0, code.recorded)]
    names = [*sent.mended, *(SUCCESSIVE[c.slot] for c in garbled if c.slot is not None)]
    return {"mended": " ".join(column_words(list(dict.fromkeys(names)))) or None}


def _trial_rows(trials: Sequence[Sent]) -> Iterator[bf.Event]:
    grouped = vocabulary.rows_by_trial([sent.trial for sent in trials])
    for sent, (_, rows) in zip(trials, grouped, strict=True):
        for row in rows:
            name = vocabulary.FIELDS[str(row.factors["event_type"])]
            own = (code.recorded for code in sent.codes if code.value == TIMED.get(name))
            yield replace(
                row,
                onset=None if name in sent.unplaced else row.onset,
                value=next(own, row.value),
                factors={**row.factors, **_mended(sent)},
            )


def _other_row(code: Code, *, is_opening: bool) -> bf.Event:
    kind = _BETWEEN[code.value][0] if code.value in _BETWEEN else _STRAY
    kind = _OPENING if is_opening else kind if code.value else _DOUBTFUL
    return bf.Event(code.onset, 0.0, kind, code.recorded, {"event_type": kind})


def _trigger_rows(
    codes: Sequence[Code], trials: Sequence[Sent], strays: Sequence[Code]
) -> Iterator[bf.Event]:
    blank = dict.fromkeys([*vocabulary.COLUMNS, "mended"])
    first_of = {sent.codes[0]: sent for sent in trials if sent.codes}
    for code in codes:
        factors: dict[str, bf.Cell] = blank
        if sent := first_of.get(code):
            kind = vocabulary.stimulus_kind(sent.trial)
            factors = {**vocabulary.factors(sent.trial, kind), **_mended(sent)}
        yield bf.Event(
            code.onset, 0.0, _STRAY if code in strays else code.label, code.recorded, factors
        )

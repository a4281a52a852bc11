"""Dataset 1: a letter two-back task with reward tones, on 256 BioSemi channels."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import bidsforge as bf
from bidsforge_n200 import columns
from bidsforge_n200.positions import read_elp

SCALP = [f"1{bank}{n}" for bank in "ABCDEFGH" for n in range(1, 33)][:248]
CHANNELS = [*SCALP, *(f"1EX{n}" for n in range(1, 9))]
_LETTERS = dict(zip(range(30, 37), "BCFHJKA", strict=True))
_RESPONSES = {1: "match", 2: "nonmatch"}
_CORRECT = {20: "neutral", 60: "tone", 65: "bonus"}
_WRONG = {25: "neutral", 40: "tone", 45: "penalty"}
_MEANINGS: dict[object, tuple[str, str]] = {
    **{code: ("unscored_letter", f"letter_{letter}") for code, letter in _LETTERS.items()},
    **{code: ("response", f"response_{answer}") for code, answer in _RESPONSES.items()},
    **{code: ("feedback", f"correct_{kind}") for code, kind in _CORRECT.items()},
    **{code: ("feedback", f"wrong_{kind}") for code, kind in _WRONG.items()},
    37: ("cue", "rest"),
    38: ("cue", "prepare"),
}
_KINDS = {label: kind for kind, label in _MEANINGS.values()}
_COLUMNS = {
    **columns.describe(
        {
            columns.STIMULUS: "A letter, followed at once by a response and its feedback.",
            "unscored_letter": "Any other letter.",
            "response": "A button press.",
            "feedback": "The feedback on a response.",
            "cue": "An instruction to rest or to prepare.",
            "unknown": "A code whose meaning is not documented.",
        },
        {
            "match": "The letter is that of two before, going by the response and its feedback.",
            "nonmatch": "It is another.",
        },
        "Whether the feedback code is one for a correct response.",
    ),
    "trial_type": {"Description": "The meaning of the code."},
    "response": {"Description": "The answer that was given: match or nonmatch."},
}
_SIDECAR = {
    "TaskDescription": "Letters appear one by one; each is judged as matching the one two before "
    "or not. Tones give feedback, reward and penalty.",
    "Manufacturer": "BioSemi",
    "EEGPlacementScheme": "BioSemi equiradial",
    "PowerLineFrequency": 60,
}
_TYPES = {
    "1[A-H][0-9]*": bf.ChannelEdit(type="EEG"),
    "1EX[1-8]": bf.ChannelEdit(type="MISC", description="External electrode"),
}


def session_folders(source: Path, pattern: str, depth: int = 32) -> Iterator[Path]:
    """The ``Sessions/<folder>`` of each matching file."""
    found = (path.absolute().parent for path in bf.find_files(source, pattern, depth))
    return (folder for folder in found if folder.parent.name.casefold() == "sessions")


def position_files(request: bf.Request) -> Iterator[Path]:
    for folder in dict.fromkeys(session_folders(request.source, r".*\.bdf")):
        yield from found if len(found := list(bf.find_files(folder, r".*\.elp", 0))) == 1 else ()


def plan(request: bf.Request) -> Iterator[bf.PlanItem]:
    for folder in dict.fromkeys(session_folders(request.source, r".*\.bdf")):
        number, is_stated = _number(folder)
        label = f"twoback{number:02}"
        if not is_stated:
            yield bf.Finding.warning(
                "n200.numbered-by-order",
                f"The session folders are not plain numbers, so this is {label} by its place.",
                "Adding a folder changes the labels; to fix them, name the folders 01, 02, ...",
                folder,
            )
        electrodes, problem = _positions(folder)
        yield from [problem] if problem else []
        for run, path in enumerate(sorted(bf.find_files(folder, r".*\.bdf", 0), key=_natural), 1):
            if request.source.is_dir() or path.samefile(request.source):
                name = bf.BidsName(label, task="twoback", run=str(run), datatype="eeg")
                yield bf.Recording(path, name, _SIDECAR, _TYPES, electrodes, details=Trials())


def _number(folder: Path) -> tuple[int, bool]:
    """A folder's name may hold a person's, so only a number is taken from it."""
    sessions = sorted(set(session_folders(folder.parent, r".*\.bdf", 1)), key=_natural)
    matches = [re.fullmatch(r"(?:s[a-z]*[-_ ]?)?(\d{1,3})", s.name.lower()) for s in sessions]
    numbers = [int(match[1]) for match in matches if match]
    if len(set(numbers)) == len(sessions):
        return numbers[sessions.index(folder)], True
    return sessions.index(folder) + 1, False


def _natural(path: Path) -> str:
    return re.sub(r"\d+", lambda match: match[0].zfill(12), path.stem.casefold())


def _positions(folder: Path) -> tuple[bf.Electrodes | None, bf.Finding | None]:
    paths = list(bf.find_files(folder, r".*\.elp", 0))
    cause = f"The session has {bf.plural(len(paths), '.elp file')}."
    try:
        if len(paths) == 1:
            return read_elp(paths[0], CHANNELS), None
    except bf.BidsforgeError as error:
        cause = error.finding.message
    fix = (
        "It is converted without positions, which the n200 pipeline needs. Give it one whole .elp."
    )
    return None, bf.Finding.warning("n200.no-positions", cause, fix, paths[0] if paths else folder)


@dataclass(frozen=True)
class Trials:
    """A trial is three events in a row: a letter, a response and its feedback."""

    def decode(self, events: bf.Events) -> bf.Events:
        codebook = bf.load_codebook({"codes": {code: m for code, (_, m) in _MEANINGS.items()}})
        labelled = bf.decode_events(events, codebook)
        recorded = labelled.in_order()
        rows = [_decoded(recorded[place : place + 3]) for place in range(len(recorded))]
        findings = [f for f in labelled.findings if f.rule != "codebook.undecoded"]
        return bf.Events(rows, {**labelled.sidecar, **_COLUMNS}, [*findings, *_notes(rows)])


def _decoded(upcoming: Sequence[bf.Event]) -> bf.Event:
    event = upcoming[0]
    if event.value is None:
        return event
    kinds = [_KINDS.get(e.trial_type, "unknown") if e.trial_type else None for e in upcoming]
    factors: dict[str, bf.Cell] = {"event_type": kinds[0]}
    if kinds == ["unscored_letter", "response", "feedback"]:
        _, response, feedback = upcoming
        is_correct, said_match = feedback.value in _CORRECT, response.value == 1
        condition = "match" if said_match == is_correct else "nonmatch"
        factors = columns.trial(condition, (response.onset or 0) - (event.onset or 0), is_correct)
        factors["response"] = "match" if said_match else "nonmatch"
    return replace(event, factors={**event.factors, **factors})


def _notes(rows: Sequence[bf.Event]) -> Iterator[bf.Finding]:
    kinds = Counter(row.factors.get("event_type") for row in rows)
    if kinds["unscored_letter"] or not kinds[columns.STIMULUS]:
        grade = bf.Finding.info if kinds[columns.STIMULUS] else bf.Finding.warning
        yield grade(
            "n200.unscored-letters",
            f"{bf.plural(kinds[columns.STIMULUS], 'trial')}, and "
            f"{bf.plural(kinds['unscored_letter'], 'letter')} without a response and feedback.",
            "Those letters are kept, with the event_type unscored_letter.",
        )
    unknown = Counter(row.value for row in rows if row.factors.get("event_type") == "unknown")
    if unknown:
        yield bf.Finding.warning(
            "n200.unknown-codes",
            f"Undocumented codes: {bf.listing(f'{c} ({n} times)' for c, n in unknown.items())}.",
            "They are kept; a letter with one before its feedback is not scored.",
        )

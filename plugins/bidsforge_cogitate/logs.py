"""The behavioural log: its rows, the attempts at each miniblock, and their trials."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import bidsforge as bf
from bidsforge_cogitate import trials as design
from bidsforge_cogitate.files import parse_name
from bidsforge_cogitate.trials import Trial
from bidsforge_cogitate.vocabulary import pause_note

COLUMNS = (
    *("expName", "date", "block", "miniBlock", "trial", "miniBlockType", "targ1", "targ2"),
    *("plndStimulusDur", "plndJitterDur", "dsrdResponse", "event", "time", "eventType"),
)
KINDS = {
    "Stimulus": "Stimulus onset.",
    "Fixation": "Stimulus offset, or the fixation that opens a miniblock.",
    "Jitter": "Start of the random wait before the next stimulus.",
    "Response": "The trial's first key press.",
    "TargetScreenOnset": "The miniblock's two targets were shown.",
    "Save": "End of a miniblock.",
    "Pause": "The operator paused the experiment.",
    "Interruption": "The operator restarted the miniblock or the block.",
    "Abortion": "The operator quit.",
    "RunOnset": "Start of an fMRI run, after the fourth scanner pulse.",
    "Baseline": "Start of a rest between fMRI miniblocks.",
}
_NUMBERS = (*COLUMNS[2:5], *COLUMNS[6:10], "event", "time")
_CUT_SHORT = ("Interruption", "Abortion")
# CA167's program was started afresh after block 7, so these files (by subject, run and part)
# count blocks from 1 again.
_BLOCKS_BEFORE = {("CA167", 4, 1): 7, ("CA167", 5, 0): 7}


@dataclass(frozen=True)
class LogRow:
    """``kind`` is the log's ``eventType``. ``cells`` is the row as written, by ``COLUMNS``.

    A pause without a time has that of the row before it.
    """

    kind: str
    time: float
    block: int
    miniblock: int
    trial: int
    numbers: Mapping[str, float | None]
    cells: Mapping[str, str | None]
    path: Path
    line: int

    @property
    def event(self) -> float | None:
        return self.numbers["event"]

    def refusal(self, message: str, column: str) -> bf.BidsforgeError:
        fix = "Restore the log from the release."
        return bf.BidsforgeError(
            "cogitate.invalid-log", message, fix, self.path, row=self.line, column=column
        )


@dataclass(frozen=True)
class Attempt:
    """One playing of a miniblock. It is abandoned if another playing of it stands instead."""

    rows: Sequence[LogRow]
    trials: Sequence[Trial]
    is_abandoned: bool = False

    @property
    def miniblock(self) -> int:
        return next((row for row in self.rows if row.kind == "Stimulus"), self.rows[0]).miniblock

    @property
    def is_finished(self) -> bool:
        kinds = {row.kind for row in self.rows}
        return "Save" in kinds and kinds.isdisjoint(_CUT_SHORT)


@dataclass(frozen=True)
class Log:
    """All that one run's files hold, in the order played, on the stimulus computer's clock."""

    attempts: Sequence[Attempt] = ()
    findings: Sequence[bf.Finding] = field(default=())

    @property
    def rows(self) -> list[LogRow]:
        return [row for attempt in self.attempts for row in attempt.rows]

    @property
    def trials(self) -> list[Trial]:
        """Every trial that was shown, abandoned ones included."""
        return [trial for attempt in self.attempts for trial in attempt.trials]


def read_log(paths: Iterable[Path]) -> Log:
    """One run from all its files, given in the order of ``Subject.logs``."""
    findings: list[bf.Finding] = []
    files = [rows for path in paths if (rows := _read_rows(path, findings))]
    seen: set[tuple[float, str]] = set()
    groups: list[list[LogRow]] = []
    for rows in _as_played(files):
        groups += _split([row for row in rows if (row.time, row.kind) not in seen])
        seen.update((row.time, row.kind) for row in rows)
    attempts = _mark_abandoned([Attempt(rows, list(_trials(rows, findings))) for rows in groups])
    return Log(attempts, [*findings, *_abandonments(attempts), *_pauses(attempts)])


def _as_played(files: list[list[LogRow]]) -> list[list[LogRow]]:
    """Names tell which files were cut short; only the clock orders a plain and a restarted one."""
    finals = [rows for rows in files if _is_final(rows[0].path)]
    by_time = iter(sorted(finals, key=lambda rows: (_part(rows[0].path), rows[0].time)))
    return [next(by_time) if _is_final(rows[0].path) else rows for rows in files]


def _is_final(path: Path) -> bool:
    return not (name := parse_name(path)) or name.restart in ("", "restarted")


def _part(path: Path) -> int:
    return name.part if (name := parse_name(path)) else 0


def _read_rows(path: Path, findings: list[bf.Finding]) -> list[LogRow]:
    try:
        table = bf.read_table(path, expect=["eventType"])
    except bf.BidsforgeError as error:
        if error.finding.rule != "table.empty":
            raise
        table = bf.Table([], [])
    if not table.rows:
        fix = "The program leaves such a file when it is quit; nothing to do."
        findings.append(bf.Finding.info("cogitate.empty-log", "This log has no rows.", fix, path))
        return []
    rows = _renumbered(list(_parse(table, path)), findings)
    if unknown := sorted({row.kind for row in rows} - set(KINDS)):
        message = f"Rows of an unknown eventType give no event: {bf.listing(unknown)}."
        fix = "They are kept in the behavioural table. Check that the log was not edited."
        findings.append(bf.Finding.warning("cogitate.unknown-log-row", message, fix, path))
    return rows


def _parse(table: bf.Table, path: Path) -> Iterator[LogRow]:
    columns = {name: table.numbers(name) for name in _NUMBERS}
    spelled = {name: found for name in COLUMNS if (found := table.find(name))}
    kinds = {kind.lower(): kind for kind in KINDS}
    latest = next((time for time in columns["time"] if time is not None), 0.0)
    for position, kind in enumerate(table.texts("eventType")):
        numbers = {name: column[position] for name, column in columns.items()}
        cells = {name: table.rows[position][found] for name, found in spelled.items()}
        block, miniblock, trial = (int(numbers[name] or 0) for name in COLUMNS[2:5])
        kind = kinds.get((kind or "").lower(), kind or "")
        time, line = numbers["time"], table.lines[position]
        latest = latest if time is None else time
        row = LogRow(kind, latest, block, miniblock, trial, numbers, cells, path, line)
        # The program logs no time for a pause that the operator ends by resuming.
        if not kind or (time is None and kind != "Pause"):
            missing = "time" if kind else "eventType"
            raise row.refusal(f"This row has no {missing}.", missing)
        yield row


def _renumbered(rows: list[LogRow], findings: list[bf.Finding]) -> list[LogRow]:
    name = parse_name(rows[0].path)
    blocks = _BLOCKS_BEFORE.get((name.subject, name.run or 0, name.part), 0) if name else 0
    if rows[0].block > blocks or not blocks:
        return rows
    miniblocks = blocks * design.MINIBLOCKS_PER_BLOCK
    message = f"The program was started afresh, so {blocks} was added to this file's blocks."
    fix = "The consortium numbers them the same way; nothing to do."
    findings.append(bf.Finding.info("cogitate.renumbered", message, fix, rows[0].path))
    return [replace(r, block=r.block + blocks, miniblock=r.miniblock + miniblocks) for r in rows]


def _split(rows: list[LogRow]) -> list[list[LogRow]]:
    groups: list[list[LogRow]] = []
    stimulus: LogRow | None = None
    is_over = True
    for row in rows:
        if _opens(row, stimulus, is_over=is_over) or not groups:
            groups.append([])
            stimulus, is_over = None, False
        groups[-1].append(row)
        stimulus = row if row.kind == "Stimulus" else stimulus
        is_over = is_over or row.kind in ("Save", *_CUT_SHORT)
    return groups


def _opens(row: LogRow, stimulus: LogRow | None, *, is_over: bool) -> bool:
    """Whether ``row`` begins an attempt, given the latest stimulus of the one under way."""
    if row.kind not in ("RunOnset", "TargetScreenOnset", "Fixation", "Stimulus"):
        return False
    if is_over or stimulus is None:
        return is_over
    if row.kind == "Stimulus":
        return row.miniblock != stimulus.miniblock or row.trial <= stimulus.trial
    is_same_trial = (row.miniblock, row.trial) == (stimulus.miniblock, stimulus.trial)
    return not (row.kind == "Fixation" and is_same_trial)


def _trials(rows: list[LogRow], findings: list[bf.Finding]) -> Iterator[Trial]:
    starts = [position for position, row in enumerate(rows) if row.kind == "Stimulus"]
    for row in rows[: starts[0] if starts else None]:
        if row.kind == "Response":
            message = "A key was pressed before the miniblock's first stimulus."
            fix = "It counts for no trial; nothing to do."
            findings.append(
                bf.Finding.info("cogitate.stray-response", message, fix, row.path, row=row.line)
            )
    for start, stop in zip(starts, [*starts[1:], len(rows)], strict=False):
        stimulus, *later = rows[start:stop]
        own = [row for row in later if row.trial == stimulus.trial]
        first = {row.kind: row.time for row in reversed(own)}
        is_cut = any(row.kind in _CUT_SHORT for row in later)
        trial = replace(
            _shown(stimulus),
            offset=first.get("Fixation"),
            jitter=first.get("Jitter"),
            press=first.get("Response"),
            is_whole=stop < len(rows) or ("Jitter" in first and not is_cut),
        )
        yield replace(trial, is_paused="Pause" in first or trial.is_held)


def _shown(row: LogRow) -> Trial:
    """The digits are category, orientation and a two-digit identity; targets have orientation 0."""
    code = int(row.event or 0)
    category, orientation, identity = code // 1000, code // 100 % 10, code % 100
    is_valid = 1 <= category <= 4 and 1 <= orientation <= 3 and 1 <= identity <= design.IDENTITIES
    if not is_valid or code != row.event:
        raise row.refusal(f"'{row.cells['event']}' is not a stimulus code.", "event")
    targets = [divmod(int(row.numbers[name] or 0), 1000) for name in ("targ1", "targ2")]
    if not all(1 <= target <= 4 for target, _ in targets):
        raise row.refusal("This stimulus lacks its two target codes.", "targ1")
    # Planned durations are whole frames: at 59 Hz, half a second is logged as 0.508.
    duration_ms = round((row.numbers["plndStimulusDur"] or 0) * 10) * 100
    if duration_ms not in design.DURATIONS_MS:
        message = f"'{row.cells['plndStimulusDur']}' is not 0.5, 1 or 1.5 seconds."
        raise row.refusal(message, "plndStimulusDur")
    relevance = design.IRRELEVANT
    if wanted := [rest % 100 for target, rest in targets if target == category]:
        relevance = design.TARGET if identity in wanted else design.NON_TARGET
    return Trial(
        row.time,
        row.miniblock,
        row.trial,
        design.CATEGORIES[category - 1],
        identity,
        design.ORIENTATIONS[orientation - 1],
        duration_ms,
        relevance,
        planned_jitter=row.numbers["plndJitterDur"],
        block=row.block,
        value=code,
    )


def _mark_abandoned(attempts: list[Attempt]) -> list[Attempt]:
    """Of each miniblock, the last finished attempt stands; if none was finished, the last."""
    ranked = sorted(attempts, key=lambda attempt: (bool(attempt.trials), attempt.is_finished))
    standing = {attempt.miniblock: attempt for attempt in ranked}
    return [
        attempt
        if standing[attempt.miniblock] is attempt
        else Attempt(attempt.rows, [replace(t, is_abandoned=True) for t in attempt.trials], True)
        for attempt in attempts
    ]


def _abandonments(attempts: list[Attempt]) -> Iterator[bf.Finding]:
    if abandoned := [attempt for attempt in attempts if attempt.is_abandoned and attempt.trials]:
        count = bf.plural(sum(len(attempt.trials) for attempt in abandoned), "trial")
        miniblocks = bf.listing(dict.fromkeys(attempt.miniblock for attempt in abandoned))
        yield bf.Finding.info(
            "cogitate.replayed",
            f"Miniblock {miniblocks} was played again, which sets aside {count}.",
            "They are marked as abandoned, and count in no rate; nothing to do.",
            abandoned[0].rows[0].path,
            row=abandoned[0].rows[0].line,
        )


def _pauses(attempts: list[Attempt]) -> Iterator[bf.Finding]:
    standing = (attempt for attempt in attempts if not attempt.is_abandoned)
    if paused := [(a, trial) for a in standing for trial in a.trials if trial.is_paused]:
        yield pause_note([trial for _, trial in paused]).at(paused[0][0].rows[0].path)

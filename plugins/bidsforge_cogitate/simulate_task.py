"""The stimulus program, simulated: its logs, its trigger codes, and the truth about each trial.

It shares no code with the readers, so that a test can hold one against the other.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal

import numpy as np

from bidsforge import testing

Restart = Literal["aborted", "interrupted"]

_HEADER = (
    "expName,date,block,miniBlock,trial,miniBlockType,targ1,targ2,"
    "plndStimulusDur,plndJitterDur,dsrdResponse,event,time,eventType"
)


@dataclass(frozen=True)
class Design:
    """``dataclasses.replace`` makes a small one. ``miniblocks`` are those played of each block's
    four; each has ``per_category`` non-targets of each category. ``jitter`` is its least, mean
    and greatest length."""

    modality: Literal["meeg", "ieeg", "fmri"]
    runs: int
    blocks_per_run: int = 1
    miniblocks: int = 4
    per_category: int = 8
    targets: tuple[int, int] = (2, 6)
    jitter: tuple[float, float, float] = (0.2, 0.4, 2.0)
    frame_rate: float = 60.0


MEEG = Design("meeg", runs=5, blocks_per_run=2, frame_rate=120.0)
IEEG = Design("ieeg", runs=5)
FMRI = Design("fmri", runs=8, per_category=4, targets=(1, 3), jitter=(2.5, 3.0, 10.0))


@dataclass(frozen=True)
class Shown:
    """A trial as it truly was. Times are on the stimulus computer's clock."""

    miniblock: int
    number: int
    code: int
    targets: tuple[int, int]
    seconds: float
    wait: float
    is_answered: bool = False
    is_abandoned: bool = False
    onset: float = 0.0
    offset: float = 0.0
    jitter: float = 0.0
    press: float | None = None

    @property
    def block(self) -> int:
        return (self.miniblock + 3) // 4

    @property
    def relevance(self) -> int:
        """0 for a target, 1 for another of a target's category, 2 for the rest."""
        if self.code - self.code // 100 % 10 * 100 in self.targets:
            return 0
        return 1 if self.code // 1000 in (target // 1000 for target in self.targets) else 2

    @property
    def triggers(self) -> tuple[int, ...]:
        """The five successive codes."""
        return (
            (self.code // 1000 - 1) * 20 + self.code % 100,
            100 + self.code // 100 % 10,
            150 + round(self.seconds * 2),
            201 + self.relevance,
            110 + self.number,
        )

    @property
    def label(self) -> str:
        """The ``trial_type`` of its onset in the consortium's iEEG release."""
        category = ("face", "object", "letter", "false")[self.code // 1000 - 1]
        view = ("Center", "Left", "Right")[self.code // 100 % 10 - 1]
        relevance = ("Relevant target", "Relevant non-target", "Irrelevant")[self.relevance]
        outcome = (("Miss", "Hit"), ("CorrRej", "FA"))[self.relevance > 0][self.is_answered]
        return (
            f"stimulus onset/block_{self.block}/miniblock_{self.miniblock}/{category}/"
            f"{category}_{self.code % 100:02}/{view}/{self.seconds * 1000:.0f}ms/"
            f"{relevance}/{outcome}"
        )


@dataclass
class Run:
    """One run, from ``start`` to ``end`` on the stimulus computer's clock.

    ``codes`` are what the parallel port and the eye tracker get, as time and code; each lasts
    ``frame`` seconds and is followed by a 0. ``marks`` holds the time and ``eventType`` of every
    row of ``logs``, which are keyed by the suffix of the file's name.
    """

    number: int
    frame: float
    start: float
    end: float = 0.0
    trials: list[Shown] = field(default_factory=list)
    codes: list[tuple[float, int]] = field(default_factory=list)
    marks: list[tuple[float, str]] = field(default_factory=list)
    logs: dict[str, list[str]] = field(default_factory=dict)

    @property
    def kept(self) -> list[Shown]:
        return [trial for trial in self.trials if not trial.is_abandoned]

    @property
    def flashes(self) -> list[float]:
        return [time for t in self.trials for time in (t.onset, t.offset, t.jitter)]

    def write_logs(self, folder: Path, subject: str, visit: str = "1") -> list[Path]:
        folder.mkdir(parents=True, exist_ok=True)
        stem = f"{subject}_Beh_{visit}_RawDurR{self.number}"
        for suffix, lines in self.logs.items():
            (folder / f"{stem}{suffix}.csv").write_bytes("\n".join([_HEADER, *lines, ""]).encode())
        return [folder / f"{stem}{suffix}.csv" for suffix in self.logs]


def play(
    rng: np.random.Generator,
    design: Design,
    *,
    hit_rate: float = 0.95,
    false_alarm_rate: float = 0.02,
    restarts: Mapping[int, Restart] | None = None,
) -> list[Run]:
    """A whole session. The rates hold to the nearest trial, over the trials that are kept.

    In a run of ``restarts``, the first miniblock is broken off after three trials, all answered
    the other way round, and played again.
    """
    plans = _answered(rng, _plan(rng, design), hit_rate, false_alarm_rate)
    per_run = design.blocks_per_run * design.miniblocks
    runs: list[Run] = []
    for number in range(1, design.runs + 1):
        start = runs[-1].end + 60 if runs else float(rng.uniform(1e5, 1e6))
        program = _Program(rng, design, Run(number, 1 / design.frame_rate, start))
        miniblocks = plans[(number - 1) * per_run : number * per_run]
        runs.append(program.play(miniblocks, (restarts or {}).get(number)))
    return runs


def _plan(rng: np.random.Generator, design: Design) -> list[list[Shown]]:
    blocks = range(design.runs * design.blocks_per_run)
    numbers = [4 * block + n + 1 for block in blocks for n in range(design.miniblocks)]
    return [list(_miniblock(rng, design, n, 1 + i % 2 * 2)) for i, n in enumerate(numbers)]


def _miniblock(
    rng: np.random.Generator, design: Design, miniblock: int, category: int
) -> Iterator[Shown]:
    first, second = (1000 * (category + n) + int(rng.integers(1, 21)) for n in (0, 1))
    count = int(rng.integers(design.targets[0], design.targets[1] + 1))
    stimuli = [(first, second)[n % 2] for n in range(count)]
    for thousands in (1000, 2000, 3000, 4000):
        others = [s for s in range(thousands + 1, thousands + 21) if s not in (first, second)]
        stimuli += rng.choice(others, design.per_category, replace=False).tolist()
    least, mean, most = design.jitter
    for number, stimulus in enumerate(rng.permutation(stimuli).tolist(), 1):
        code = stimulus + 100 * int(rng.choice([1, 1, 2, 3]))
        wait = min(least + rng.exponential(mean - least), most)
        yield Shown(miniblock, number, code, (first, second), int(rng.integers(1, 4)) / 2, wait)


def _answered(
    rng: np.random.Generator, plans: list[list[Shown]], hit_rate: float, false_alarm_rate: float
) -> list[list[Shown]]:
    answered: set[Shown] = set()
    for is_target, rate in ((True, hit_rate), (False, false_alarm_rate)):
        pool = [trial for plan in plans for trial in plan if (trial.relevance == 0) == is_target]
        answered.update(pool[i] for i in rng.permutation(len(pool))[: round(rate * len(pool))])
    return [[replace(trial, is_answered=trial in answered) for trial in plan] for plan in plans]


class _Program:
    def __init__(self, rng: np.random.Generator, design: Design, run: Run) -> None:
        self.rng, self.design, self.run = rng, design, run
        self.now = run.start + 2.0
        self.lines: list[str] = []

    def play(self, miniblocks: Sequence[Sequence[Shown]], restart: Restart | None) -> Run:
        suffix = self._break_off(miniblocks[0], restart) if restart else ""
        self._start_scanner(miniblocks[0][0])
        for plan in miniblocks:
            self._miniblock(plan)
            if self.design.modality == "fmri" and plan is not miniblocks[-1]:
                self._log(plan[-1], "Baseline", self.now)
                self.now += 12.0
            self._log(plan[-1], "Save", self.now, round(self.now - self.run.start, 3))
            self.now += 0.05
        self.run.logs[suffix] = self.lines
        self.run.codes.sort()
        self.run.end = self.now + 2.0
        return self.run

    def _break_off(self, plan: Sequence[Shown], restart: Restart) -> str:
        """Plays the abandoned attempt, and gives the suffix of the file that follows."""
        self._start_scanner(plan[0])
        trials = [replace(t, is_abandoned=True, is_answered=not t.is_answered) for t in plan[:3]]
        self._miniblock(trials)
        self._log(trials[-1], "Abortion" if restart == "aborted" else "Interruption", self.now)
        self.now += self.rng.uniform(4, 8)
        if restart == "interrupted" and self.design.modality != "fmri":
            return ""
        self.run.logs[f"_{restart.upper()}_1"], self.lines = self.lines, []
        return "_RESTARTED"

    def _start_scanner(self, trial: Shown) -> None:
        if self.design.modality == "fmri":
            self.now += 4.5
            self._log(trial, "RunOnset", self.now)
            self.now += self.run.frame

    def _miniblock(self, plan: Sequence[Shown]) -> None:
        if self.design.modality != "ieeg":
            self._log(plan[0], "TargetScreenOnset", self.now)
        self.now += 5.0 if self.design.modality == "fmri" else self.rng.uniform(1.5, 2.5)
        self.run.codes.append((self.now - 4 * self.run.frame, 160 + plan[0].miniblock))
        for kind, code, length in (("Fixation", 96, 1.5), ("Jitter", 97, plan[0].wait)):
            self._log(plan[0], kind, self.now)
            self.run.codes.append((self.now, code))
            self.now += self._frames(length)
        for trial in plan:
            self._trial(trial)

    def _trial(self, trial: Shown) -> None:
        onset = self.now
        offset, jitter = onset + self._frames(trial.seconds), onset + self._frames(2.0)
        press = self._press_time(trial) if trial.is_answered else None
        rows = [(onset, "Stimulus", trial.code), (offset, "Fixation", 0), (jitter, "Jitter", 0)]
        codes = [(onset + 2 * n * self.run.frame, code) for n, code in enumerate(trial.triggers)]
        self.run.codes += [*codes, (offset, 96), (jitter, 97)]
        if press is not None:
            rows.append((press, "Response", 2 if self.rng.random() < 0.1 else 1))
            self.run.codes.append((press, 255))
        for time, kind, event in sorted(rows):
            self._log(trial, kind, time, event)
        self.run.trials.append(
            replace(trial, onset=onset, offset=offset, jitter=jitter, press=press)
        )
        self.now = jitter + self._frames(trial.wait)

    def _press_time(self, trial: Shown) -> float:
        """Clear of the other codes; one press in five comes only in the jitter."""
        delay = 2.1 if self.rng.random() < 0.2 else self.rng.uniform(0.35, 0.9)
        return self.now + (delay + 0.2 if abs(delay - trial.seconds) < 0.08 else delay)

    def _frames(self, seconds: float) -> float:
        return int(seconds * self.design.frame_rate + 0.5) * self.run.frame

    def _log(self, trial: Shown, kind: str, time: float, event: float = 0) -> None:
        kinds = "face & object" if trial.targets[0] < 3000 else "letter & false"
        cells = (
            *("Exp1", f"{testing.PLANTED_START:%d-%b-%Y}", trial.block, trial.miniblock),
            *(trial.number, kinds, *trial.targets, f"{self._frames(trial.seconds):.9g}"),
            *(f"{self._frames(trial.wait):.9g}", int(trial.relevance == 0), event),
            *(f"{time:.6f}", kind),
        )
        self.lines.append(",".join(map(str, cells)))
        self.run.marks.append((time, kind))

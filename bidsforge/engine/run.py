"""Carrying out a plan."""

from __future__ import annotations

import re
import shutil
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from functools import partial
from itertools import accumulate
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from bidsforge.engine.cluster import run_on_cluster
from bidsforge.engine.commit import Commit, foreign_file
from bidsforge.engine.fingerprint import Condenser
from bidsforge.engine.job import Staged, Task
from bidsforge.engine.ledger import Entry, Ledger
from bidsforge.engine.plan import Job, Plan
from bidsforge.engine.pool import run_locally
from bidsforge.engine.reruns.freshness import SOURCE_CHANGED, UNSURE, Freshness, Inputs
from bidsforge.engine.reruns.settled import Settled
from bidsforge.engine.reruns.stale import stale_outputs
from bidsforge.engine.shared.files import SharedFiles, check_shared_files
from bidsforge.engine.shared.forgetting import forget_dates, forget_edited
from bidsforge.engine.workspace import InUse, Workspace
from bidsforge.findings import BidsforgeError, Finding, as_finding

if TYPE_CHECKING:
    from bidsforge.second_opinion.coverage import Coverage

Status = Literal["planned", "converted", "updated", "unchanged", "failed"]
Progress = Callable[[int, int], None]


@dataclass(frozen=True)
class Outcome:
    """What became of one recording. ``reason`` says why it was converted again."""

    source: str
    target: str
    status: Status
    reason: str = ""
    traceback: str = ""


@dataclass(frozen=True)
class Conversion:
    """The result of ``convert`` or ``derive``.

    With ``verify``, ``readers`` counts the recordings that other libraries opened in the dataset,
    and ``second_opinion`` those whose source they read too.
    """

    out: Path
    plugin: str
    outcomes: Sequence[Outcome] = ()
    findings: Sequence[Finding] = ()
    validated: bool = False
    readers: Coverage | None = None
    second_opinion: Coverage | None = None

    @property
    def ok(self) -> bool:
        """No recording failed, and no finding is an error."""
        failed = any(outcome.status == "failed" for outcome in self.outcomes)
        return not failed and not any(finding.severity == "error" for finding in self.findings)


@dataclass(frozen=True)
class RunOptions:
    """``progress`` is told the number of recordings done, and the total."""

    jobs: int = 1
    dry_run: bool = False
    overwrite: bool = False
    scheduler: str | None = None
    progress: Progress | None = None


def run_plan(
    plan: Plan, out: Path, options: RunOptions, settled: Settled | None = None
) -> Conversion:
    if out.exists() and not out.is_dir():
        raise BidsforgeError("output.unusable", "The output is a file.", "Name a folder.", out)
    check_shared_files(out, plan)
    run = _Run(plan, out, options, settled)
    for refusal in plan.refused:
        run.outcomes.append(Outcome(refusal.finding.path, str(refusal.name), "failed"))
        run.findings.append(refusal.finding)
    if options.dry_run:
        for state in run.pending(Ledger(out)):
            run.record(state.job, "planned", state)
    elif plan.jobs:
        with Workspace(out) as workspace:
            run.execute(workspace)
    run.findings += stale_outputs(plan, Ledger(out))
    outcomes = sorted(run.outcomes, key=lambda outcome: outcome.target)
    return Conversion(out, plan.maker.plugin, outcomes, [*plan.findings, *run.findings])


@dataclass
class _Run:
    plan: Plan
    out: Path
    options: RunOptions
    settled: Settled | None
    outcomes: list[Outcome] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)
    #: The recordings that may have files edited by hand.
    _edited: list[str] = field(default_factory=list)
    _times: dict[str, str | None] = field(default_factory=dict)
    _inputs: dict[str, Inputs] = field(default_factory=dict)

    def record(
        self, job: Job, status: Status, state: Freshness | None = None, trace: str = ""
    ) -> None:
        reason = (state.reason or "--overwrite") if state and state.entry else ""
        reason = SOURCE_CHANGED if reason == UNSURE and status == "updated" else reason
        self.outcomes.append(Outcome(job.source, str(job.recording.name), status, reason, trace))

    def fail(self, job: Job, finding: Finding, trace: str = "") -> None:
        self.findings.append(finding)
        self.record(job, "failed", trace=trace)

    def pending(self, ledger: Ledger) -> Iterator[Freshness]:
        """The jobs that have work to do; the others are recorded here."""
        spellings = {} if all(job.is_settled for job in self.plan.jobs) else _spellings(ledger)
        condensed = Condenser()
        for job in self.plan.jobs:
            if job.is_settled:
                self.record(job, "unchanged")
                continue
            try:
                _check_case(job.key, spellings)
                inputs = self._inputs[job.key] = Inputs.of(job, condensed)
                state = Freshness(job, inputs, ledger.entry(job.key), ledger)
                self._times |= state.entry.scans if state.entry else {}
                name = job.recording.name
                if (
                    state.entry is None
                    and not self.options.overwrite
                    and (self.out / name.path).is_file()
                ):
                    raise foreign_file(str(name))
                if state.reason or self.options.overwrite:
                    yield state
                else:
                    self.record(job, "unchanged")
                    self._edited += [job.key] if state.edited else []
                    if state.entry and not self.options.dry_run:
                        state.seal(state.entry)
            except (BidsforgeError, OSError) as error:
                self.fail(job, as_finding(error, job.source))

    def execute(self, workspace: Workspace) -> None:
        states = list(self.pending(workspace.ledger))
        redo = self.options.overwrite
        tasks = [Task(s.job, workspace.folder, not (s.data_reason or redo)) for s in states]
        report = self.options.progress or (lambda done, total: None)
        report(0, len(tasks))
        try:
            with closing(self._results(tasks)) as results:
                for done, (state, task, staged) in enumerate(
                    zip(states, tasks, results, strict=True), 1
                ):
                    self._commit(workspace, state, task, staged)
                    if staged.folder:
                        shutil.rmtree(staged.folder, ignore_errors=True)
                    report(done, len(tasks))
        finally:
            with workspace.lock:
                self._finish(workspace)

    def _finish(self, workspace: Workspace) -> None:
        workspace.recover()
        forget_edited(workspace, self._edited)
        done = {outcome.target for outcome in self.outcomes if outcome.status != "failed"}
        undone = [job for job in self.plan.jobs if str(job.recording.name) not in done]
        self.findings += forget_dates(workspace, undone)
        try:
            notes = SharedFiles(workspace, self.plan, self.options.overwrite, self._times).write()
        except InUse as error:
            self.findings.append(error.finding)
            return
        self.findings += notes
        if self.settled:
            self.settled.rule_out(job.recording.name.subject for job in undone)
            self.settled.rule_out(s for n in notes for s in re.findall(r"sub-([^/_]+)", n.path))
            self.settled.settle(self.plan.jobs, partial(self._current_entry, workspace.ledger))

    def _current_entry(self, ledger: Ledger, job: Job) -> Entry | None:
        state = Freshness(job, self._inputs[job.key], ledger.entry(job.key), ledger)
        return None if state.reason or state.edited else state.entry

    def _results(self, tasks: Sequence[Task]) -> Generator[Staged]:
        if self.options.scheduler:
            return run_on_cluster(tasks, self.options.scheduler)
        return run_locally(tasks, self.options.jobs)

    def _commit(self, workspace: Workspace, state: Freshness, task: Task, staged: Staged) -> None:
        if staged.failure:
            self.fail(task.job, staged.failure, staged.traceback)
            return
        commit = Commit(workspace, task, staged, state, self.options.overwrite)
        try:
            with workspace.lock:
                commit.run()
        except (BidsforgeError, OSError) as error:
            self.fail(task.job, as_finding(error, task.job.source))
            return
        self._edited += [task.job.key] if state.entry else []
        if state.reason == UNSURE and commit.is_same and not self.options.overwrite:
            self.record(task.job, "unchanged")
            return
        self.findings += [*staged.findings, *commit.findings]
        self.record(task.job, "updated" if state.entry else "converted", state)


def _spellings(ledger: Ledger) -> dict[str, str]:
    """The dataset's recordings and their folders, by their names without case."""
    return {name.casefold(): name for key in ledger.recorded_keys() for name in _with_folders(key)}


def _with_folders(key: str) -> Iterator[str]:
    return accumulate(key.split("/"), lambda folder, name: f"{folder}/{name}")


def _check_case(key: str, spellings: dict[str, str]) -> None:
    for name in _with_folders(key):
        if (other := spellings.get(name.casefold(), name)) != name:
            message = f"{name} differs only in case from {other}, which the dataset has."
            raise BidsforgeError("plan.collision", message, "Spell the labels one way.")

"""However a person's visits are added, fail and are redone, their intervals are true or n/a."""

import os
import tempfile
from datetime import datetime, timedelta
from pathlib import Path
from shutil import rmtree
from unittest.mock import patch

import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, rule

import bidsforge
from bidsforge.engine import dates, pool
from bidsforge.engine.job import Staged, run_task
from helpers import convert, rules, small_edf, tsv

FIRST = datetime(2021, 1, 4, 9)
STARTS = {task: FIRST + timedelta(days=days) for task, days in zip("abc", (0, 31, 59), strict=True)}
VISITS = st.sampled_from(list(STARTS))
FIRST_DAY = {"first_day": "2021-01-04"}


def shifts(out):
    rows = tsv(out, "*_scans.tsv").to_numpy().tolist()
    times = {name.partition("task-")[2][0]: time for name, time in rows if time != "n/a"}
    return {task: datetime.fromisoformat(time) - STARTS[task] for task, time in times.items()}


def failing(tasks):
    def run(task):
        if task.job.recording.name.task in tasks:
            return Staged(failure=bidsforge.Finding.error("job.worker-died", "It died.", "Again."))
        return run_task(task)

    return patch.object(pool, "run_task", run)


class Visits(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.folder = Path(tempfile.mkdtemp())
        self.out, self.store = self.folder / "bids", os.environ["BIDSFORGE_STATE"]
        for task, start in STARTS.items():
            small_edf(self.folder / f"source/01_{task}.edf", start=start)

    @rule(task=VISITS, is_stated=st.booleans())
    def one_file(self, task, is_stated):
        source = self.folder / f"source/01_{task}.edf"
        convert(source, self.out, task=task, options=FIRST_DAY if is_stated else {})

    @rule(tasks=st.sets(VISITS, min_size=1), failed=st.sets(VISITS, max_size=1), day=st.booleans())
    def the_study(self, tasks, failed, day):
        ignored = [f"01_{task}.edf" for task in STARTS if task not in tasks]
        options = {"recordings": ["{subject}_{task}.edf"], "ignore": ignored}
        options |= FIRST_DAY if day else {}
        with failing(failed):
            bidsforge.convert(
                self.folder / "source", self.out, options=options, validate=False, jobs=1
            )

    @rule()
    def another_computer(self):
        os.environ["BIDSFORGE_STATE"] = tempfile.mkdtemp(dir=self.folder)

    @rule()
    def lose_the_table(self):
        for path in self.out.glob("sub-01/*_scans.tsv"):
            path.unlink()

    @invariant()
    def all_dates_have_one_shift(self):
        if list(self.out.glob("sub-01/*_scans.tsv")):
            assert len(set(shifts(self.out).values())) <= 1

    def teardown(self):
        os.environ["BIDSFORGE_STATE"] = self.store
        rmtree(self.folder)


TestVisits = Visits.TestCase
TestVisits.settings = settings(max_examples=30, stateful_step_count=8)


def test_following_the_advice_dates_both_visits(tmp_path, out):
    sources = {task: small_edf(tmp_path / f"{task}.edf", start=STARTS[task]) for task in "ab"}
    convert(sources["b"], out, task="b")
    assert "privacy.undated" in rules(convert(sources["a"], out, options=FIRST_DAY))
    for task in "ba":
        convert(sources[task], out, task=task, options=FIRST_DAY)
    assert shifts(out) == dict.fromkeys("ab", datetime(1910, 1, 1, 9) - FIRST)


def test_a_first_day_that_is_taken_is_doubted_on_another_computer(tmp_path, out, monkeypatch):
    convert(small_edf(tmp_path / "b.edf", start=STARTS["b"]), out, task="b")
    monkeypatch.setenv("BIDSFORGE_STATE", str(tmp_path / "elsewhere"))
    convert(small_edf(tmp_path / "a.edf", start=FIRST), out, options=FIRST_DAY)
    assert list(shifts(out)) == ["b"]


@pytest.mark.parametrize(("earlier", "dated"), [({}, "b"), (FIRST_DAY, "bc")])
def test_another_computer_trusts_a_first_day_only_after_one(
    tmp_path, out, monkeypatch, earlier, dated
):
    convert(small_edf(tmp_path / "b.edf", start=STARTS["b"]), out, task="b", options=earlier)
    monkeypatch.setenv("BIDSFORGE_STATE", str(tmp_path / "elsewhere"))
    convert(small_edf(tmp_path / "c.edf", start=STARTS["c"]), out, task="c", options=FIRST_DAY)
    assert (list(shifts(out)), len(set(shifts(out).values()))) == (list(dated), 1)


def test_another_computer_doubts_a_first_day_after_the_recording(tmp_path, out, monkeypatch):
    convert(small_edf(tmp_path / "c.edf", start=STARTS["c"]), out, task="c", options=FIRST_DAY)
    monkeypatch.setenv("BIDSFORGE_STATE", str(tmp_path / "elsewhere"))
    convert(small_edf(tmp_path / "a.edf", start=FIRST), out, options={"first_day": "2021-03-04"})
    assert list(shifts(out)) == ["c"]


def test_two_visits_that_were_left_on_one_day_are_parted(tmp_path, out, monkeypatch):
    """As 0.1.0 left them when the earlier one was added with a first_day."""
    sources = {task: small_edf(tmp_path / f"{task}.edf", start=STARTS[task]) for task in "ab"}
    convert(sources["b"], out, task="b")
    with patch.object(dates, "_shift", lambda *_: dates.FIRST_DAY - FIRST.date()):
        convert(sources["a"], out, options=FIRST_DAY)
    monkeypatch.setenv("BIDSFORGE_STATE", str(tmp_path / "elsewhere"))
    assert "privacy.undated" in rules(convert(sources["b"], out, task="b", options=FIRST_DAY))
    for task in "ab":
        convert(sources[task], out, task=task, options=FIRST_DAY)
    assert shifts(out) == dict.fromkeys("ab", datetime(1910, 1, 1, 9) - FIRST)


def test_a_time_that_a_spreadsheet_respelt_moves_with_the_others(tmp_path, out):
    def run(task):
        small_edf(tmp_path / f"source/01_{task}.edf", start=STARTS[task])
        options = {"recordings": ["{subject}_{task}.edf"]}
        return bidsforge.convert(tmp_path / "source", out, options=options, validate=False)

    run("b")
    table = out / "sub-01/sub-01_scans.tsv"
    table.write_text(table.read_text().replace("1910-01-01T", "01/01/1910 "))
    assert "output.replaced" in rules(run("a"), "warning")
    assert shifts(out) == dict.fromkeys("ab", datetime(1910, 1, 1, 9) - FIRST)

"""Faults at chosen points. An audit hook counts changes to the file system, and strikes at one."""

import errno
import itertools
import multiprocessing
import os
import random
import shutil
import signal
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import pytest

import bidsforge
from bidsforge.engine import job
from helpers import files_holding, rules, small_edf, tree, tsv

CAN_FORK = sys.platform == "linux" and hasattr(os, "fork")
pytestmark = pytest.mark.skipif(not CAN_FORK, reason="needs fork and /proc")
FORK = multiprocessing.get_context("fork") if CAN_FORK else None
CHANGES = {"os.rename", "os.mkdir", "os.remove", "os.rmdir"}


def convert(source, out, **arguments):
    options = {
        "recordings": ["{subject}.edf"],
        "task": "a",
        "participants": str(source / "people.csv"),
    }
    return bidsforge.convert(source, out, options=options, validate=False, **arguments)


def make_source(folder, subjects, seed=0):
    for n in range(1, subjects + 1):
        small_edf(
            folder / f"{n:02}.edf",
            seed=seed + n,
            codes=[(100, n + seed)],
            annotations=[(1, 0, "Plantedname")],
        )
    (folder / "people.csv").write_text(
        "id,age\n" + "".join(f"{n:02},{20 + n}\n" for n in range(1, subjects + 1))
    )
    return folder


def in_child(function):
    """Run in a process group of its own, and see that none of the group outlives it."""

    def main():
        os.setsid()
        with suppress(KeyboardInterrupt, OSError):
            function()

    child = FORK.Process(target=main)
    child.start()
    child.join(120)
    for _ in range(600):
        if not living(child.pid):
            return child.exitcode
        time.sleep(0.05)
    os.killpg(child.pid, signal.SIGKILL)
    pytest.fail("a process was left behind")


def living(group):
    found = []
    for path in Path("/proc").glob("[0-9]*/stat"):
        with suppress(OSError):
            state, _, own_group = path.read_text().rpartition(")")[2].split()[:3]
            found += [path] if int(own_group) == group and state != "Z" else []
    return found


def watch_changes(strike):
    """Call ``strike`` with the number of each change that this process makes."""
    owner, counter = os.getpid(), itertools.count(1)
    sys.dont_write_bytecode = True  # It would count as changes, and only in the first attempt.

    def hook(event, arguments):
        writes = event == "open" and isinstance(arguments[2], int) and arguments[2] & os.O_CREAT
        if (writes or event in CHANGES) and os.getpid() == owner:
            strike(next(counter), event)

    sys.addaudithook(hook)


def kill_at(point):
    return lambda number, _: os.kill(os.getpid(), signal.SIGKILL) if number == point else None


def interrupt_at(point):
    return lambda number, _: signal.raise_signal(signal.SIGINT) if number == point else None


def fill_disk_at(point):
    def strike(number, event):
        if number >= point and event in ("open", "os.mkdir"):
            raise OSError(errno.ENOSPC, "No space left on device")

    return strike


def visible(root):
    return {
        name: checksum for name, checksum in tree(root).items() if not name.startswith(".bidsforge")
    }


@pytest.mark.parametrize(
    ("fault", "points", "jobs"),
    [
        (kill_at, 40, 1),
        (kill_at, 10, 2),
        (interrupt_at, 12, 1),
        (interrupt_at, 6, 2),
        (fill_disk_at, 12, 1),
    ],
)
@pytest.mark.parametrize("replacing", [False, True], ids=["new", "replacing"])
def test_a_fault_at_any_point_shows_nothing_half_done(
    tmp_path, monkeypatch, fault, points, jobs, replacing
):
    start, out = tmp_path / "start", tmp_path / "out"
    start.mkdir()
    if replacing:
        convert(make_source(tmp_path / "old", 2, seed=5), start)
    source, arguments = (
        make_source(tmp_path / "src", 3),
        {"signal_format": "brainvision", "jobs": jobs},
    )

    def attempt(strike):
        shutil.rmtree(out, ignore_errors=True)
        shutil.copytree(start, out)
        monkeypatch.setenv("BIDSFORGE_STATE", tempfile.mkdtemp(dir=tmp_path))
        return in_child(lambda: (watch_changes(strike), convert(source, out, **arguments)))

    total = FORK.Value("i")
    assert attempt(lambda number, _: setattr(total, "value", number)) == 0
    before, after, undisturbed = visible(start), visible(out), tree(out)
    for point in random.Random(0).sample(range(1, total.value), points):
        status = attempt(fault(point))
        assert status == (-signal.SIGKILL if fault is kill_at else 0), point
        found = visible(out)
        if fault is kill_at:
            assert all(
                checksum in (before.get(n), after.get(n)) for n, checksum in found.items()
            ), point
        else:  # These get to list the recordings that were finished.
            assert all(found[n] in (before.get(n), after.get(n)) for n in found if "/eeg/" in n), (
                point
            )
        for name in (n for n in before if n not in found):
            assert name.replace(".edf", ".vhdr") in found, f"{name} was lost at {point}"
        assert files_holding(out, "Plantedname") == [], point
        assert convert(source, out, **arguments).ok, point
        assert tree(out) == undisturbed, point


def test_validate_reports_a_commit_that_was_cut_short(tmp_path, out):
    source, renames = make_source(tmp_path / "src", 1), itertools.count(1)
    convert(source, out)

    def strike(_, event):
        if event == "os.rename" and next(renames) == 3:
            os.kill(os.getpid(), signal.SIGKILL)

    in_child(lambda: (watch_changes(strike), convert(source, out, signal_format="brainvision")))
    assert "integrity.interrupted" in rules(bidsforge.validate(out), "error")


def test_a_worker_that_dies_fails_only_its_recording(tmp_path, out, monkeypatch):
    original = job.write_events

    def deadly(events, name, *rest):
        if name.subject == "02":
            os.kill(os.getpid(), signal.SIGKILL)
        original(events, name, *rest)

    monkeypatch.setattr(job, "write_events", deadly)
    result = convert(make_source(tmp_path / "src", 4), out, jobs=2)
    assert [outcome.status for outcome in result.outcomes] == [
        "converted",
        "failed",
        "converted",
        "converted",
    ]
    assert (rules(result, "error"), multiprocessing.active_children()) == (["job.worker-died"], [])
    assert not (out / ".bidsforge/staging").exists()


def test_a_job_array_loses_no_row(tmp_path, out):
    source = make_source(tmp_path / "src", 8)
    convert(source, tmp_path / "alone")
    array = [
        FORK.Process(target=convert, args=(source, out), kwargs={"subject": f"{n:02}"})
        for n in range(1, 9)
    ]
    for process in array:
        process.start()
    for process in array:
        process.join(120)
    assert [process.exitcode for process in array] == [0] * 8
    assert list(tsv(out, "participants.tsv").age) == [str(21 + n) for n in range(8)]
    assert tree(out) == tree(tmp_path / "alone")

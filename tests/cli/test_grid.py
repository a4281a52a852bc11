import random
import re

from bidsforge import Outcome
from bidsforge.cli.grid import grid_lines
from helpers import small_edf


def outcome(subject, task, status="planned", session=""):
    return Outcome("", f"sub-{subject}/eeg/sub-{subject}{session}_task-{task}_eeg.bdf", status)


def cells(outcomes):
    return [line.split() for line in grid_lines(outcomes)][1:]


def test_holes_repeats_and_failures_show():
    outcomes = [outcome(10, "go"), outcome(10, "go"), outcome(2, "go"), outcome(2, "rs", "failed")]
    assert cells(outcomes) == [
        ["go", "rs"],
        ["2", "1", "1!"],
        ["10", "2", "."],
        ["people", "2", "1"],
    ]


def test_each_session_has_its_columns():
    outcomes = [outcome(1, "go", session=f"_ses-{session}") for session in ("pre", "post")]
    assert cells(outcomes)[0] == ["post/go", "pre/go"]


def test_one_hole_and_one_stray_show_among_2000_people():
    outcomes = [outcome(s, task) for s in [*range(2000), "pilot"] for task in ("go", "rest")]
    del outcomes[2 * 1234 + 1]
    rows = cells(outcomes)
    assert (len(rows), rows[1][0], rows[2]) == (4, "pilot,", ["1234", "1", "."])


def test_many_people_with_many_tasks_fit_a_screen():
    rng = random.Random(0)
    outcomes = [
        outcome(subject, f"longname{task}")
        for subject in range(300)
        for task in range(30)
        if rng.random() < 0.97
    ]
    lines = list(grid_lines(outcomes))
    assert max(map(len, lines)) <= 100
    assert len(lines) <= 45
    assert "D=longname29" in lines[-2]


def test_a_dry_run_keeps_the_grid_off_standard_output(tmp_path, out, cli):
    source = small_edf(tmp_path / "a.edf")
    _, printed, said = cli("convert", source, out, "--subject", "01", "--task", "go", "--dry-run")
    assert printed == f"{source} -> sub-01/eeg/sub-01_task-go_eeg.edf\n"
    assert "1 recording of 1 person" in said


def test_a_file_that_cannot_be_opened_stays_in_its_tasks_column(tmp_path, cli):
    small_edf(tmp_path / "1_go.edf")
    (tmp_path / "2_go.edf").touch()
    assert re.search(r"\n +go\n +1 +1\n +2 +1!\n", cli("init", tmp_path)[2])

"""Whether markers get the right rows. The truth is known, since each run is simulated."""

from contextlib import suppress

import numpy as np
import pytest

import bidsforge as bf
from bidsforge_generic import alignment

DESIGNS = {
    "two": lambda rng, n: rng.integers(1, 3, n),
    "eight": lambda rng, n: rng.integers(1, 9, n),
    "oddball": lambda rng, n: np.where(rng.random(n) < 0.15, 2, 1),
    "alternating": lambda rng, n: np.arange(n) % 2 + 1,
    "blocks": lambda rng, n: np.arange(n) // 30 % 2 + 1,
    "one": lambda rng, n: np.ones(n, int),
}
BY_TIMES, BY_CODES = {"times": "t"}, {"code": "code"}
BY_BOTH = BY_TIMES | BY_CODES


def session(seed, design="eight", n=120, jitter=0.4, lost=3, stray=2, practice=6):
    """The log's rows as (time, code), and the markers as (onset, code, row or None)."""
    rng = np.random.default_rng(seed)
    times = 20 + np.cumsum(1.2 + rng.uniform(0, jitter, n + practice))
    times[practice:] += rng.uniform(10, 30)
    codes = DESIGNS[design](rng, n + practice)
    onsets = (times - times[practice] + 8) * 1.00004 + rng.normal(0, 0.001, len(times))
    arrived = np.delete(np.arange(practice, len(times)), rng.choice(n, lost, replace=False))
    markers = [(onsets[row], codes[row], row + 1) for row in arrived]
    markers += [(rng.uniform(0, onsets[-1] + 5), rng.choice(codes), None) for _ in range(stray)]
    return list(zip(times, codes, strict=True)), sorted(markers, key=lambda marker: marker[0])


@pytest.fixture
def join(tmp_path):
    """Gives each marker's row, and the findings."""

    def run(log, markers, settings, header="t,code"):
        path = tmp_path / "log.csv"
        path.write_text("\n".join([header, *(",".join(map(str, row)) for row in log)]))
        events = bf.Events([bf.Event(float(m[0]), value=int(m[1])) for m in markers])
        recipe = alignment.LogRecipe([[path]], {"markers": "1-9", **settings}, "07")
        recording = bf.Recording(path, bf.BidsName("07"), details=recipe)
        joined, *_ = alignment.decode(recording, bf.TsvFile([], []), events)
        return [event.factors.get("log_row") for event in joined], joined.findings

    return run


def tally(rows, markers):
    """The wrong rows, and the share of true markers that have theirs."""
    truth = [row for *_, row in markers]
    right = sum(row == true for row, true in zip(rows, truth, strict=True) if row)
    return sum(map(bool, rows)) - right, right / sum(map(bool, truth))


@pytest.mark.parametrize(("settings", "least"), [(BY_BOTH, 0.99), (BY_CODES, 0.9)])
def test_no_marker_takes_a_wrong_row_in_200_runs(join, settings, least):
    shares = []
    for seed in range(200):
        log, markers = session(seed, n=60)
        wrong, share = tally(join(log, markers, settings)[0], markers)
        assert wrong == 0, seed
        shares.append(share)
    assert np.mean(shares) > least


def refusal(join, *arguments, **more):
    with pytest.raises(bf.BidsforgeError) as refused:
        join(*arguments, **more)
    return refused.value.finding


@pytest.mark.parametrize("settings", [BY_TIMES, BY_CODES, BY_BOTH])
@pytest.mark.parametrize("design", ["two", "oddball"])
def test_another_persons_log_is_refused(join, settings, design):
    for seed in range(3):
        log, markers = session(seed + 50, design)[0], session(seed, design)[1]
        finding = refusal(join, log, markers, settings)
        assert (finding.rule, "log.csv" in finding.message) == ("alignment.no-fit", True)


def test_the_same_schedule_with_other_codes_is_refused(join):
    log, markers = session(0, "oddball")
    other = [(time, code) for (time, _), (_, code) in zip(log, log[::-1], strict=True)]
    assert "codes differ" in refusal(join, other, markers, BY_BOTH).message


def test_the_same_codes_at_other_times_are_refused(join):
    log, markers = session(0)
    other = [(time, code) for (time, _), (_, code) in zip(session(1)[0], log, strict=True)]
    assert refusal(join, other, markers, BY_BOTH).rule == "alignment.no-fit"


def test_a_log_that_is_right_only_in_part_is_refused(join):
    log, markers = session(0, n=400)
    assert (
        "from marker"
        in refusal(join, log[:300] + session(1, n=400)[0][300:], markers, BY_CODES).message
    )


def test_practice_before_each_block_needs_no_setting(join):
    log, markers = session(0, n=160, stray=0)
    markers = [marker for marker in markers if marker[2] % 40 > 8]
    wrong, share = tally(join(log, markers, BY_CODES)[0], markers)
    assert (wrong, share > 0.8) == (0, True)


@pytest.mark.parametrize("design", ["two", "oddball"])
def test_codes_find_the_place_in_a_regular_log_and_times_the_rest(join, design):
    log, markers = session(2, design, jitter=0)
    assert tally(join(log, markers, BY_BOTH)[0], markers) == (0, 1)


def test_a_regular_log_is_followed_through_a_pause(join):
    log, markers = session(2, "two", jitter=0)
    paused = [
        (onset - 7.7 * (onset > 80), *rest) for onset, *rest in markers if not 70 < onset < 80
    ]
    wrong, share = tally(join(log, paused, BY_BOTH)[0], paused)
    assert (wrong, share > 0.8) == (0, True)


def test_a_regular_log_is_joined_only_if_both_ends_meet(join):
    log, markers = session(0, "one", jitter=0, lost=0, stray=0, practice=0)
    inner = markers[:40] + markers[41:]
    rows, findings = join(log, inner, BY_TIMES)
    assert tally(rows, inner) == (0, 1)
    assert "alignment.unverified" in [finding.rule for finding in findings]
    assert refusal(join, log, markers[1:], BY_TIMES).rule == "alignment.ambiguous"
    assert tally(join(log, markers[1:], BY_TIMES | {"first_event": 8})[0], markers[1:]) == (0, 1)


def test_a_marker_lost_in_a_run_of_one_code_leaves_that_run_without_rows(join):
    log, markers = session(0, lost=0, stray=0, practice=0, jitter=3)
    for n, code in enumerate([8, 9, 9, 9, 8], 50):
        log[n], markers[n] = (log[n][0], code), (markers[n][0], code, n + 1)
    rows, findings = join(log, markers[:52] + markers[53:], BY_CODES)
    assert rows == [*range(1, 52), None, None, *range(55, 121)]
    assert "No row is certain for 2 markers" in findings[1].message


def test_a_lost_and_a_stray_marker_that_cancel_show_in_the_rhythm(join):
    log, markers = session(0, "blocks", lost=0, stray=0, practice=0)
    markers = [*markers[:35], *markers[36:50], (markers[49][0] + 0.5, 2, None), *markers[50:]]
    rows, _ = join(log, markers, BY_CODES)
    assert tally(rows, markers)[0] == 0
    assert rows[:30] + rows[60:] == [*range(1, 31), *range(61, 121)]
    assert "rhythm" in refusal(join, log, markers, {}).message
    assert join(log, markers, {"trust_order": True})[0] == list(range(1, 121))


@pytest.mark.parametrize(("design", "faults"), [("oddball", 1), ("blocks", 1), ("eight", 3)])
def test_without_a_rhythm_a_wrong_row_always_has_a_warning(join, design, faults):
    doubted = []
    for seed in range(60):
        log, markers = session(seed, design, n=60, jitter=3, lost=faults, stray=faults)
        with suppress(bf.AlignmentError):
            rows, findings = join(log, markers, BY_CODES)
            if tally(rows, markers)[0]:
                doubted.append("alignment.unverified" in [finding.rule for finding in findings])
    assert set(doubted) == {True}


def test_a_log_that_fits_and_names_another_person_is_reported(join):
    log, markers = session(0, lost=0, stray=0)
    for subject, is_doubted in (("7", False), ("8", True)):
        rows = [(*row, subject) for row in log]
        findings = join(rows, markers, BY_BOTH, header="t,code,participant")[1]
        assert any("another subject" in finding.message for finding in findings) == is_doubted


def test_by_order_a_column_that_follows_the_codes_vouches_or_objects(join):
    log, markers = session(0, lost=0, stray=0, practice=0, jitter=3)
    rows, findings = join(log, markers, {})
    assert (rows, [f.rule for f in findings]) == (list(range(1, 121)), ["alignment.joined"])
    assert join([(t, 0) for t, _ in log], markers, {})[1][-1].rule == "alignment.unverified"
    assert refusal(join, log, markers[1:], {}).rule == "alignment.count"
    shifted = [*markers[:35], *markers[36:70], (markers[69][0] + 1.1, 2, None), *markers[70:]]
    assert "code follows the codes 1 row off" in refusal(join, log, shifted, {}).message
    other = [(time, 8) for time, _ in log]
    assert "another subject" in refusal(join, other, markers, {}, header="t,Subject").message


def test_times_that_the_program_logged_late_keep_their_rows(join):
    log, markers = session(0, stray=0)
    late = [
        (time + 0.011 * (n % 17 == 0) + 0.03 * (n in (9, 70)), code)
        for n, (time, code) in enumerate(log)
    ]
    assert tally(join(late, markers, BY_TIMES)[0], markers) == (0, 1)


@pytest.mark.parametrize(("factor", "unit"), [(1e3, "ms"), (1e4, "10000 Hz")])
def test_a_forgotten_unit_is_named(join, factor, unit):
    log, markers = session(0)
    log = [(round(time * factor), code) for time, code in log]
    finding = refusal(join, log, markers, BY_BOTH)
    assert (finding.rule, f"'unit: {unit}'" in finding.fix) == ("alignment.unit", True)
    assert tally(join(log, markers, BY_BOTH | {"unit": unit})[0], markers) == (0, 1)

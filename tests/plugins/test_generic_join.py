"""Whether markers get the right rows. The truth is known, since each run is simulated."""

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
        log, markers = session(seed, n=80)
        wrong, share = tally(join(log, markers, settings)[0], markers)
        assert wrong == 0, seed
        shares.append(share)
    assert np.mean(shares) > least

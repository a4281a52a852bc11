"""Accuracy and speed of ``align`` on simulated logs of 2160 events, as a Markdown table.

python benchmarks/alignment.py [TRIALS]
"""

import sys
import time

import numpy as np

import bidsforge
from bidsforge import testing

# A stray pulse within the jitter of a lost one's place cannot be told from it by its time, so
# most cases keep strays that far away. One does not, to show what then happens.
CASES = {
    "0.5 ms jitter": {"jitter": 0.0005, "clearance": 0.004},
    "2 ms jitter": {"jitter": 0.002, "clearance": 0.012},
    "5 ms jitter": {"jitter": 0.005, "clearance": 0.03},
    "2% a frame late": {"slips": 0.02, "clearance": 0.021},
    "Three pauses": {"clearance": 0.004, "pauses": [(300, 0.7), (700, 45), (1200, 8.3)]},
    "Strays anywhere": {},
}


def simulate(seed, **faults):
    """Up to 10% of pulses missing, 10% extra, and 1000 ppm of drift."""
    rng = np.random.default_rng(seed)
    log = testing.trial_times(rng, 720)
    missing, extra = rng.uniform(0, 0.1, 2)
    drift = rng.uniform(-1000, 1000)
    train = testing.pulse_train(rng, log, missing=missing, extra=extra, drift_ppm=drift, **faults)
    return log, train


def timed(log, pulses):
    start = time.perf_counter()
    try:
        alignment = bidsforge.align(log, pulses)
    except bidsforge.AlignmentError:
        alignment = None
    return alignment, time.perf_counter() - start


def row(name, trials, faults, *, is_wrong_log=False):
    refused, wrong, worst, shares, seconds = 0, 0, 0.0, [], []
    for seed in range(trials):
        log, train = simulate(seed, **faults)
        found, took = timed(simulate(seed + trials)[0] if is_wrong_log else log, train.times)
        seconds.append(took)
        if found is None:
            refused += 1
            continue
        is_right = found.pulse_index == train.pulse_index
        wrong += np.count_nonzero(found.matched & ~is_right)
        shares.append(is_right[train.pulse_index >= 0].mean())
        worst = max(worst, np.nanmax(np.abs(found.times - train.true_times)[found.matched]))
    accuracy = f"{wrong} | {worst * 1000:.1f} | {min(shares):.2%}" if shares else "– | – | –"
    return f"| {name} | {refused} of {trials} | {accuracy} | {np.median(seconds) * 1000:.0f} |"


def main(trials=200):
    print(
        "| Case | Refused | Wrong matches | Largest error of a match (ms) "
        "| Surviving pulses matched, worst trial | Median time (ms) |\n|---|---|---|---|---|---|"
    )
    for name, faults in CASES.items():
        print(row(name, trials, faults), flush=True)
    print(row("Wrong log", trials, {}, is_wrong_log=True))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))

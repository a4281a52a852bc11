"""How often a simulated trace gives wrong onsets without a warning, as a Markdown table.

python benchmarks/edges.py [SEEDS] [--pd-parser]

With --pd-parser, that package is measured instead; it has to be installed.
"""

import sys
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import traces

LIMIT = 0.025
FIRST_SEED = 1000
OUTCOMES = ("Right", "Right, with a warning", "Off, with a warning", "Refused", "Off in silence")


def ours(run, chain):
    error, warnings = run.outcome()
    return error, bool(warnings)


def pd_parser(run, chain):
    """Told how long the pulses are. It counts as warning if it leaves out over 2% of the rows."""
    import matplotlib
    import mne
    import pd_parser

    matplotlib.use("Agg")
    mne.set_log_level("error")
    raw = mne.io.RawArray(run.trace[None], mne.create_info(["PD"], run.sfreq), verbose="error")
    given = {"beh": {"t": run.log.tolist()}, "beh_key": "t", "verbose": False}
    given["max_len"] = 1.5 * np.max(chain.lit) + chain.fade_out + 0.05
    with tempfile.TemporaryDirectory() as folder:
        raw.save(path := f"{folder}/run_raw.fif", verbose="error")
        try:
            if chain.sound:
                _, samples = pd_parser.parse_audio(path, audio_ch_names=["PD"], zscore=10, **given)
            else:
                _, samples = pd_parser.parse_pd(path, pd_ch_names=["PD"], **given)
        except Exception as error:
            print(repr(error), file=sys.stderr)
            return None, True
    onsets = np.array([np.nan if s == "n/a" else s / run.sfreq for s in samples])
    if np.isnan(onsets).all():
        return None, True
    return np.nanmax(np.abs(onsets - run.true)), np.isnan(onsets).mean() > 0.02


def outcome(error, is_warned):
    if error is None:
        return OUTCOMES[3]
    return OUTCOMES[int(is_warned)] if error <= LIMIT else OUTCOMES[2 if is_warned else 4]


def row(title, runs, method):
    counts = Counter()
    for name, chain, seed in runs:
        counts[result := outcome(*method(traces.simulate(chain, seed), chain))] += 1
        if result != OUTCOMES[0]:
            print(f"{name}, seed {seed}: {result}", file=sys.stderr)
    return f"| {title} | {len(runs)} | {' | '.join(str(counts[name]) for name in OUTCOMES)} |"


def main(arguments):
    method = pd_parser if "--pd-parser" in arguments else ours
    count = next((int(argument) for argument in arguments if argument.isdigit()), 3)
    seeds = range(FIRST_SEED, FIRST_SEED + count)
    print(f"| Traces | Runs | {' | '.join(OUTCOMES)} |\n{'|---' * 7}|")
    for title, kinds in (("kinds", traces.KINDS), ("held-out kinds", traces.HELD_OUT)):
        runs = [(name, chain, seed) for name, chain in kinds.items() for seed in seeds]
        print(row(f"{len(kinds)} {title}", runs, method), flush=True)
    seeds = range(FIRST_SEED, FIRST_SEED + 50 * count)
    print(row("Mixtures", [("mixture", traces.mixture(seed), seed) for seed in seeds], method))


if __name__ == "__main__":
    main(sys.argv[1:])

"""The high-gamma pipeline's spectrogram against MNE's, for one channel at the default options.

Usage: python benchmarks/high_gamma.py [TRIALS]
"""

import sys
import time

import mne
import numpy as np

from bidsforge.engine.options import Study
from bidsforge_beauchamp.high_gamma import PIPELINE
from bidsforge_beauchamp.high_gamma.power import Spectrogram

SFREQ = 2000


def main(trials: int) -> None:
    options = Study().options(PIPELINE.options_schema, common=False)
    times = np.arange(-SFREQ, 3 * SFREQ + 1) / SFREQ
    epochs = np.random.default_rng(0).normal(0, 100, (trials, len(times)))
    spectrogram = Spectrogram(times, SFREQ, [], options)
    frequencies = spectrogram.frequencies
    methods = {
        "bidsforge": lambda: [spectrogram.power(epoch) for epoch in epochs],
        "mne.time_frequency.tfr_array_multitaper": lambda: mne.time_frequency.tfr_array_multitaper(
            epochs[:, None], SFREQ, frequencies, 0.2 * frequencies, decim=20, output="power"
        ),
    }
    print(f"| {trials} trials of 4 s at {SFREQ} Hz | CPU seconds |\n|---|---|")
    for name, method in methods.items():
        start = time.process_time()
        method()
        print(f"| {name} | {time.process_time() - start:.2f} |")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 63)

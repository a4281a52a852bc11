"""Each signal's cleaning: one unbroken channel and its rate in, the same length out."""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import numpy as np

from bidsforge_tomcat.sync.beats import Samples, find_beats, heart_rate

MAINS = 60.0
HAEMODYNAMIC_BAND = (0.01, 0.2)
EKG_BAND = (0.67, 45.0)
GSR_CUTOFF = 3.0
#: The share of a clock's rate up to which the anti-alias filter passes everything.
PASSBAND = 0.4
# No heart pauses this many seconds: the electrode was off.
_LONGEST_BEAT = 3.0


def _samples(values: Any) -> Samples:
    return np.asarray(values, dtype=np.float64)


def notch(eeg: Samples, sfreq: float) -> Samples:
    from mne.filter import notch_filter

    return _samples(
        notch_filter(eeg, sfreq, MAINS, notch_widths=2, trans_bandwidth=9, verbose="error")
    )


def band_pass(haemoglobin: Samples, sfreq: float) -> Samples:
    """Butterworth of order 4, forward and backward."""
    from mne.filter import filter_data

    design = {"method": "iir", "iir_params": _band_pass_design(sfreq), "verbose": "error"}
    return _samples(filter_data(haemoglobin, sfreq, *HAEMODYNAMIC_BAND, **design))


@lru_cache(maxsize=4)
def _band_pass_design(sfreq: float) -> Any:
    """Designing it takes longer than running it."""
    from mne.filter import create_filter

    return create_filter(None, sfreq, *HAEMODYNAMIC_BAND, method="iir", verbose="error")


def smooth_gsr(gsr: Samples, sfreq: float) -> Samples:
    from scipy.signal import butter, sosfiltfilt

    return _samples(sosfiltfilt(butter(4, GSR_CUTOFF, output="sos", fs=sfreq), gsr))


def described_ekg(ekg: Samples, sfreq: float) -> Samples:
    """An FIR band-pass of 1.5 s, forward and backward, as the project describes it."""
    from scipy.signal import filtfilt, firwin

    taps = firwin(int(1.5 * sfreq) | 1, EKG_BAND, pass_zero=False, fs=sfreq)
    filtered = filtfilt(taps, 1, ekg, padlen=min(3 * len(taps), len(ekg) - 1))
    return _samples(filtered - filtered.mean())


def released_ekg(ekg: Samples, sfreq: float) -> Samples:
    """A 0.5 Hz high-pass and an average over one cycle of 50 Hz mains, both run both ways."""
    from scipy.signal import butter, filtfilt, sosfiltfilt

    level = sosfiltfilt(butter(5, 0.5, "highpass", output="sos", fs=sfreq), ekg)
    width = int(sfreq / 50)
    return _samples(filtfilt(np.ones(width), width, level))


def described_heart_rate(ekg: Samples, sfreq: float) -> Samples:
    """Missing wherever beats are not found."""
    beats = find_beats(described_ekg(ekg, sfreq), sfreq)
    rate = heart_rate(beats, sfreq, len(ekg))
    edges = np.concatenate([[0], beats, [len(ekg)]])
    lengths = np.diff(edges)
    rate[np.repeat(lengths > _LONGEST_BEAT * sfreq, lengths)] = np.nan
    return rate


def released_heart_rate(ekg: Samples, sfreq: float) -> Samples:
    return heart_rate(find_beats(released_ekg(ekg, sfreq), sfreq), sfreq, len(ekg))


def anti_alias(values: Samples, sfreq: float, rate: float) -> Samples:
    """Without what a clock at ``rate`` would fold down."""
    from mne.filter import filter_data

    if rate >= sfreq:
        return values
    edge = PASSBAND * rate
    return _samples(
        filter_data(values, sfreq, None, edge, h_trans_bandwidth=rate / 2 - edge, verbose="error")
    )

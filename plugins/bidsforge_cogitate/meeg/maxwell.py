"""Noisy and flat sensors by MNE's Maxwell detection, the consortium's own criterion."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

import bidsforge as bf

NOISY_SCORE = 7.0
# MNE's defaults, which the consortium used: a sensor is bad if it is so in five intervals of 5 s.
_INTERVAL, _LEAST_INTERVALS = 5.0, 5
# MNE would load and filter the whole recording, so it gets this many intervals at a time.
_INTERVALS_AT_ONCE = 6


@dataclass(frozen=True)
class BadSensors:
    noisy: Sequence[str]
    flat: Sequence[str]


def bad_sensors(
    path: Path, calibration: Path | None = None, crosstalk: Path | None = None
) -> BadSensors:
    import mne

    raw = mne.io.read_raw_fif(path, allow_maxshield="yes", verbose="error").pick("meg")
    raw.info["bads"] = []
    has_head = raw.info["dev_head_t"] is not None and bool(raw.info["dig"])
    step = min(round(_INTERVAL * raw.info["sfreq"]), raw.n_times)
    starts = range(0, raw.n_times - step + 1, step * _INTERVALS_AT_ONCE)
    noisy: Counter[str] = Counter()
    flat: Counter[str] = Counter()
    for start, stop in pairwise([*starts, raw.n_times]):
        *_, scores = mne.preprocessing.find_bad_channels_maxwell(
            raw.copy().crop(*raw.times[[start, stop - 1]]),
            limit=NOISY_SCORE,
            duration=step / raw.info["sfreq"],
            return_scores=True,
            calibration=calibration,
            cross_talk=crosstalk,
            coord_frame="head" if has_head else "meg",
            verbose="error",
        )
        noisy += _tally(scores, scores["scores_noisy"] >= NOISY_SCORE)
        flat += _tally(scores, scores["scores_flat"] < scores["limits_flat"])
    least = min(_LEAST_INTERVALS, raw.n_times // step)
    return BadSensors(*([n for n in raw.ch_names if c[n] >= least] for c in (noisy, flat)))


def _tally(scores: Any, is_bad: Any) -> Counter[str]:
    return Counter(dict(zip(scores["ch_names"].tolist(), is_bad.sum(axis=1).tolist(), strict=True)))


def metrics(dataset: bf.Dataset, subject: str) -> dict[str, bf.Cell]:
    """Counts in the worst run; None if any run could not be measured."""
    results = [_measured(dataset, file) for file in _runs(dataset, subject)]
    found = [result for result in results if isinstance(result, BadSensors)]
    found = found if len(found) == len(results) else []
    return {
        "maxwell_noisy_channels": max((len(result.noisy) for result in found), default=None),
        "maxwell_flat_channels": max((len(result.flat) for result in found), default=None),
    }


def findings(dataset: bf.Dataset) -> Iterator[bf.Finding]:
    for file in (file for subject in dataset.subjects for file in _runs(dataset, subject)):
        result = _measured(dataset, file)
        if isinstance(result, bf.Finding):
            yield result
        elif result.noisy or result.flat:
            noisy, flat = (bf.listing(names, 20) or "none" for names in (result.noisy, result.flat))
            message = f"Maxwell detection: noisy sensors {noisy}; flat sensors {flat}."
            fix = "Mark them as bad before Maxwell filtering, which then rebuilds them."
            yield bf.Finding.info("meeg.bad-sensors", message, fix, str(file))


def _runs(dataset: bf.Dataset, subject: str) -> list[bf.DataFile]:
    return [file for file in dataset.recordings(subject=subject, datatype="meg") if file.name.run]


def _measured(dataset: bf.Dataset, file: bf.DataFile) -> BadSensors | bf.Finding:
    def companion(acq: str) -> Path | None:
        found = dataset.find(subject=file.name.subject, session=file.name.session, acq=acq)
        return found[0].path if found else None

    def measure() -> BadSensors | bf.Finding:
        try:
            return bad_sensors(file.path, companion("calibration"), companion("crosstalk"))
        except Exception as error:  # MNE fails in many ways on files that do not fit.
            message = f"Maxwell detection failed: {str(error).rstrip('.')}."
            fix = "It needs all the sensors, unfiltered, and this system's own calibration."
            return bf.Finding.warning("meeg.maxwell-failed", message, fix, str(file))

    return dataset.once(("maxwell", file.relative), measure)

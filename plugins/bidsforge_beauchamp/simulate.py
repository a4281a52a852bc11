"""A small release. Subjects take turns at the lab's layout, RAVE's, and the lab's in version 7.3.

The first contact answers each stimulus with a gamma burst; the second has one artefact trial.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from string import ascii_uppercase

import numpy as np
from numpy.typing import NDArray

from bidsforge import testing

Floats = NDArray[np.float64]
SFREQ = 2000
STIMULI = ("drive_a", "drive_v", "known_av")
LABELS = {1: "G1", 2: "G2", 3: "g3", 5: "AIT1", 10: "EKG1"}
#: Seconds after the sound, or after the picture where there is no sound.
BURST = (0.3, 0.9)
ARTEFACT_TRIAL = 5
_TRIALS, _SPACING, _ANALOG_STEP = 9, 4.1, 5000 / 32767
_DURATION = 40


@dataclass(frozen=True)
class Trial:
    start: float
    stimulus: int
    audio: float | None
    video: float | None
    button: int | None


def simulate(directory: Path, subjects: int, seed: int) -> None:
    for index in range(subjects):
        rng = np.random.default_rng([seed, index])
        code, trials = subject_code(index), planted_trials(index, seed)
        is_rave, is_hdf5 = index % 3 == 1, index % 3 == 2
        folder = directory / "raw_dir" / code / "008" if is_rave else directory / code / "eCog"
        for number, values in _contacts(rng, trials).items():
            write_channel(folder / f"{code}Datafile008_ch{number}.mat", values, hdf5=is_hdf5)
        prefix, rate = "Subject" if is_rave else code, 3 * SFREQ if is_hdf5 else SFREQ
        sensors = {129: (_audio(rng, trials, rate), rate), 130: (_diode(rng, trials), SFREQ)}
        for number, (values, sfreq) in sensors.items():
            path = folder / f"{prefix}Datafile008_ch{number}.mat"
            write_channel(path, values, sfreq, "mV", _ANALOG_STEP, hdf5=is_hdf5)
        if is_rave:
            _write_tables(directory / "data_dir" / "demo" / code / "rave" / "meta", trials)
        else:
            _write_lab_files(folder, code, trials, hdf5=is_hdf5)


def subject_code(index: int) -> str:
    return f"Y{ascii_uppercase[index // 26 % 26]}{ascii_uppercase[index % 26]}{index // 676 or ''}"


def planted_trials(index: int, seed: int) -> list[Trial]:
    rng = np.random.default_rng([seed, index, 1])
    trials = []
    for number, stimulus in enumerate(rng.permutation(_TRIALS) % len(STIMULI)):
        start = 2 + number * _SPACING + int(rng.integers(3000)) / 30000
        video, audio = (
            round(start + rng.uniform(*delay), 3) for delay in ((0.07, 0.1), (0.2, 0.36))
        )
        senses = STIMULI[stimulus].partition("_")[2]
        heard, seen = audio if "a" in senses else None, video if "v" in senses else None
        trials.append(Trial(start, int(stimulus), heard, seen, (128, 129, None)[number % 3]))
    return trials


def write_channel(
    path: Path,
    values: Floats,
    sfreq: float = SFREQ,
    unit: str = "µV",
    resolution: float = 1.0,
    *,
    pin: int | None = None,
    hdf5: bool = False,
) -> None:
    """Like MATLAB, version 5 stores whole numbers in 16 bits."""
    stepped = np.rint(values / resolution) * resolution
    infos = {
        "SampleRate": float(sfreq),
        "Units": unit,
        "Resolution": resolution,
        "HighFilterType": "",
        "ProbeInfo": f"periodic analog pin {pin or path.stem.rpartition('_ch')[2]}",
    }
    trace = stepped.astype(np.int16) if resolution == 1 and not hdf5 else stepped
    testing.write_mat(path, {"analogTraces": trace, "analogInfos": infos}, hdf5=hdf5)


def _during(times: Floats, onset: float | None, span: Sequence[float]) -> NDArray[np.bool_]:
    since = times - (np.inf if onset is None else onset)
    return np.asarray((since > span[0] - 1e-9) & (since < span[1]))


def _contacts(rng: np.random.Generator, trials: Sequence[Trial]) -> Mapping[int, Floats]:
    times = np.arange(_DURATION * SFREQ) / SFREQ
    data = testing.background(rng, len(LABELS), len(times), SFREQ, 150)
    data += 30 * np.sin(2 * np.pi * 60 * times) + 10 * np.sin(2 * np.pi * 180 * times)
    in_band = np.abs(np.fft.rfftfreq(len(times), 1 / SFREQ) - 90) < 35
    gamma = np.fft.irfft(np.fft.rfft(rng.standard_normal(len(times))) * in_band)
    for number, trial in enumerate(trials, 1):
        onset = trial.audio or trial.video
        data[0] += 50 * gamma / gamma.std() * _during(times, onset, BURST)
        data[1] += 5000 * _during(times, onset, (1.5, 1.505)) * (number == ARTEFACT_TRIAL)
    return dict(zip(LABELS, data, strict=True))


def _audio(rng: np.random.Generator, trials: Sequence[Trial], sfreq: int) -> Floats:
    times = np.arange(_DURATION * sfreq) / sfreq
    values = rng.normal(0, 0.5, len(times))
    for trial in trials:
        voice = 200 * np.cos(2 * np.pi * 210 * (times - (trial.audio or 0)))
        values += voice * _during(times, trial.audio, (0, 0.6))
    return values


def _diode(rng: np.random.Generator, trials: Sequence[Trial]) -> Floats:
    times = np.arange(_DURATION * SFREQ) / SFREQ
    lit = np.any([_during(times, trial.video, (0, 1.4)) for trial in trials], axis=0)
    return np.asarray(rng.normal(40, 1, len(times)) + 400 * lit)


def _write_lab_files(folder: Path, code: str, trials: Sequence[Trial], *, hdf5: bool) -> None:
    """The order of the first two codes, and the code for a trial's end, are not documented."""
    stamps = []
    for trial in trials:
        stamps += [
            (trial.start, 80),
            (trial.start + (-0.01 if hdf5 else 0.01), 4096 + trial.stimulus),
        ]
        stamps += [(trial.start + 1.8, trial.button)] if trial.button else []
        stamps.append((trial.start + 2.5, 81))
    times, codes = np.array(sorted(stamps)).T
    events = {"eventData": codes[:, None], "eventTime": times[:, None]}
    testing.write_mat(folder / f"{code}Datafile008_timeStamp.mat", events, hdf5=hdf5)
    settings = {
        "fileName": [f"{code}Datafile008"],
        "chanDesList": [LABELS.get(number, "") for number in range(1, max(LABELS) + 1)],
        "imageNames": list(STIMULI),
        **{"kStimOn": 80.0, "kImageMin": 4096.0, "Fs": float(SFREQ)},
        **{"kResponse_leftbutton": 128.0, "kResponse_rightbutton": 129.0},
    }
    testing.write_mat(folder.parent / "speechSetting.mat", {"S": settings}, hdf5=hdf5)


def _write_tables(folder: Path, trials: Sequence[Trial]) -> None:
    folder.mkdir(parents=True)
    epochs = [f"008,{trial.start:.10g},{STIMULI[trial.stimulus]}" for trial in trials]
    contacts = [f"{n},{60 - n},{10.5 * n},17.25,{label}" for n, label in LABELS.items()]
    tables = {
        "epoch_Default.csv": ["Block,Onset,Stimulus", *epochs],
        "electrodes.csv": ["Electrode,Coord_x,Coord_y,Coord_z,Label", *contacts],
    }
    for name, lines in tables.items():
        (folder / name).write_bytes("\n".join(lines).encode())

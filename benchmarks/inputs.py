"""Large inputs, made by repeating a few simulated seconds."""

import os
from pathlib import Path

import numpy as np

from bidsforge import testing

RNG = np.random.default_rng(0)


def _signals(channels: int, samples: int, sfreq: float) -> dict[str, np.ndarray]:
    return {f"E{n}": row for n, row in enumerate(testing.background(RNG, channels, samples, sfreq))}


def _repeat(path: Path, header: bytes, body: bytes, times: int) -> Path:
    with path.open("wb") as file:
        file.write(header)
        for _ in range(times):
            file.write(body)
    return path


def edf(path: Path, channels: int, seconds: int, has_offset: bool = True) -> Path:
    """At 2048 Hz; BDF gets a Status channel.

    The digital range is the usual -32768 to 32767 under a symmetric physical one. Its offset is
    half a step, so transcoding has to write float32, as mne-bids does. With no offset it
    keeps the 16-bit numbers.
    """
    signals = _signals(channels, 2048, 2048)
    if path.suffix == ".bdf":
        signals["Status"] = testing.trigger_channel(2048, [(100, 7)])
    data = testing.write_edf(path, signals, 2048).read_bytes()
    size = 256 * (len(signals) + 1)
    header = data[:236] + b"%-8d" % seconds + data[244:size]
    if has_offset:
        header = header.replace(b"-32000  ", b"-32768  ").replace(b"32000   ", b"32767   ")
    return _repeat(path, header, data[size:], seconds)


def brainvision(path: Path, seconds: int, markers: int = 0) -> Path:
    """72 channels at 512 Hz."""
    data = np.array(list(_signals(72, 512, 512).values()))
    marks = [
        ("Stimulus", f"S{n % 8 + 1:3}", 1 + n * seconds * 512 // markers) for n in range(markers)
    ]
    testing.write_brainvision(path, data, [f"E{n}" for n in range(72)], 512, markers=marks)
    path.write_text(path.read_text().replace("DataPoints=512\n", ""))
    _repeat(path.with_suffix(".eeg"), b"", data.T.astype("<f4").tobytes(), seconds)
    return path


def eeglab(path: Path, seconds: int) -> Path:
    data = np.tile(testing.background(RNG, 72, 512, 512).astype("f4"), seconds)
    return testing.write_eeglab(path, data, [f"E{n}" for n in range(72)], 512, fdt=True)


def fif(path: Path, seconds: int) -> Path:
    """306 sensors and a trigger channel at 1000 Hz."""
    import mne

    names = [*(f"MEG{n:04}" for n in range(306)), "STI101"]
    info = mne.create_info(names, 1000, ["mag", "grad", "grad"] * 102 + ["stim"])
    for channel in info["chs"][:306]:
        channel["coil_type"] = 3024 if channel["unit"] == 112 else 3012
    second = np.vstack(
        [testing.background(RNG, 306, 1000, 1000, 1e-13), testing.trigger_channel(1000, [(9, 5)])]
    )
    return testing.write_fif(path, mne.io.RawArray(np.tile(second, seconds), info, verbose="error"))


def study(folder: Path, first: Path, count: int) -> Path:
    """``count`` subjects that share one recording's bytes, through hard links."""
    for number in range(count):
        (subject := folder / f"{number:04}").mkdir(parents=True)
        for part in first.parent.glob(f"{first.stem}.*"):
            os.link(part, subject / part.name)
    (folder / "bidsforge.yaml").write_text(f"recordings: ['{{subject}}/{first.name}']\ntask: a\n")
    return folder


def small(path: Path) -> Path:
    notes = [(n / 2, 0, f"stimulus {n % 2}") for n in range(18)]
    return testing.write_edf(path, _signals(16, 2560, 256), 256, annotations=notes)

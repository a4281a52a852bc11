"""One small recording in each built-in format, with the planted name and date."""

import mne
import numpy as np

import bidsforge as bf
from bidsforge import testing
from helpers import noise, small_edf

NAMES = ["Fz", "Cz"]


def edf(folder):
    return small_edf(folder / "a.edf", codes=[(50, 1), (150, 2)], annotations=[(1, 0, "tone")])


def brainvision(folder):
    markers = [("Stimulus", "S  1", 51)]
    return testing.write_brainvision(folder / "a.vhdr", noise(), NAMES, 100, markers=markers)


def eeglab(folder):
    events = [{"type": "tone", "latency": 51.0}]
    return testing.write_eeglab(folder / "a.set", noise(), NAMES, 100, events=events, fdt=True)


def fif(folder):
    info = mne.create_info(["MEG0111", "MEG0121", "STI101"], 100, ["mag", "mag", "stim"])
    data = np.vstack([noise() * 1e-13, testing.trigger_channel(400, [(50, 1)])])
    return testing.write_fif(folder / "a_raw.fif", mne.io.RawArray(data, info, verbose="error"))


def eyelink(folder):
    messages = [(1000.0, "DISPLAY_COORDS 0 0 1919 1079"), (1000.5, "tone")]
    return testing.write_asc(folder / "a.asc", [(1000.0, 1001.0)], messages)


def nifti(folder):
    return testing.write_nifti(folder / "a_T1w.nii.gz", np.arange(512, dtype="i2").reshape(8, 8, 8))


def snirf(folder):
    from bidsforge.modalities.nirs import snirf_writer

    probe = bf.Probe({"S1": (0, 0, 90)}, {"D1": (30, 0, 85)}, (760, 850))
    channels = [bf.NirsChannel("S1", "D1", wavelength=light) for light in probe.wavelengths]
    values, privacy = np.abs(noise().T) + 1, bf.Privacy(keep=True)
    who = snirf_writer.identity(testing.PLANTED_NAME, testing.PLANTED_START, privacy)
    header, markers = bf.NirsHeader(channels, probe, 10, 400), bf.Events([bf.Event(1, 2, "tone")])
    folder.mkdir(parents=True, exist_ok=True)
    snirf_writer.write(folder / "a.snirf", header, [values], markers, who, privacy)
    return folder / "a.snirf"


def xdf(folder):
    channels = [{"label": name, "type": "EEG", "unit": "microvolts"} for name in NAMES]
    times, values = 500 + np.arange(400) / 100, noise().T.astype("f4")
    streams = [
        testing.SimulatedStream("amplifier", "EEG", times, values, 100, channels),
        testing.SimulatedStream("task", "Markers", [501.0], ["tone"]),
    ]
    return testing.write_xdf(folder / "a.xdf", streams)


SAMPLES = {
    **{"EDF": edf, "BrainVision": brainvision, "EEGLAB": eeglab, "FIF": fif},
    **{"EyeLink": eyelink, "NIfTI": nifti, "SNIRF": snirf, "XDF": xdf},
}

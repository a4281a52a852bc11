"""Files that other libraries wrote, with whatever Hypothesis puts into them."""

import tempfile
from pathlib import Path

import edfio
import eeglabio.raw
import mne
import numpy as np
import pybv
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from opinion_helpers import assert_agreed, verify

# Each example is a whole conversion, so shrinking one would take minutes.
UNSHRUNK = [Phase.generate]
NAMES = ["Fz", "Cz", "O1", "T8", "EEG 007", "A,1", "EOG left", "ECG", "x"]
LABELS = st.one_of(
    st.sampled_from(["go", "5", "007", "S 12", "a/b", "BAD_blink", "Geräusch", "左"]),
    st.text("abz019 _-,.;'\"#é", min_size=1, max_size=8).filter(lambda t: t == t.strip()),
)


@st.composite
def recordings(draw):
    """Channel names, a rate, volts, and markers as sample, length in samples and label."""
    names = draw(st.lists(st.sampled_from(NAMES), min_size=1, max_size=4, unique=True))
    sfreq = draw(st.sampled_from([64, 100, 250, 512]))
    length = sfreq * draw(st.integers(1, 3))
    size = draw(st.sampled_from([1e-6, 5e-5, 2e-3]))
    volts = np.random.default_rng(draw(st.integers(0, 99))).normal(0, size, (len(names), length))
    marker = st.tuples(st.integers(0, length - 9), st.sampled_from([0, 2, 8]), LABELS)
    return names, sfreq, volts, draw(st.lists(marker, max_size=5))


def escaped(label):
    """pybv writes a marker's comma as it is, which spoils the file."""
    return label.replace(",", r"\1")


def with_mne(ending, folder, names, sfreq, volts, markers):
    raw = mne.io.RawArray(volts, mne.create_info(names, sfreq, "eeg"), verbose="error")
    raw.set_montage("easycap-M1", on_missing="ignore")
    for sample, length, label in markers:
        raw.annotations.append(
            sample / sfreq, length / sfreq, escaped(label) if ending == ".vhdr" else label
        )
    path = folder / f"a_raw{ending}"
    if ending == ".fif":
        raw.save(path, verbose="error")
    else:
        raw.export(path, verbose="error")
    return path


def with_edfio(ending, folder, names, sfreq, volts, markers):
    """Every other channel is in millivolts, at half the rate."""
    file, signal = (
        (edfio.Edf, edfio.EdfSignal) if ending == ".edf" else (edfio.Bdf, edfio.BdfSignal)
    )
    signals = [
        signal(
            row[:: 1 + n % 2] * (1e6, 1e3)[n % 2],
            sfreq / (1 + n % 2),
            label=name,
            physical_dimension=("uV", "mV")[n % 2],
            prefiltering=f"HP:0.{n + 1}Hz LP:{30 - n}Hz",
        )
        for n, (name, row) in enumerate(zip(names, volts, strict=True))
    ]
    notes = [edfio.EdfAnnotation(at / sfreq, n / sfreq, label) for at, n, label in markers]
    file(signals, annotations=notes).write(folder / f"a{ending}")
    return folder / f"a{ending}"


def with_pybv(unit, folder, names, sfreq, volts, markers):
    events = [
        {"onset": at, "duration": max(n, 1)}
        | (
            {"description": int(label)}
            if label.isdigit()
            else {"description": escaped(label), "type": "Comment"}
        )
        for at, n, label in markers
    ]
    pybv.write_brainvision(
        data=volts, sfreq=sfreq, ch_names=names, fname_base="a", folder_out=folder,
        events=events or None, unit=unit,
    )  # fmt: skip
    return folder / "a.vhdr"


def with_eeglabio(precision, folder, names, sfreq, volts, markers):
    at, lengths, labels = zip(*markers, strict=True) if markers else ((), (), ())
    notes = [list(labels), np.array(at) / sfreq, np.array(lengths) / sfreq] if markers else None
    places = np.random.default_rng(0).normal(0, 0.05, (len(names), 3))
    path = folder / "a.set"
    eeglabio.raw.export_set(str(path), volts, sfreq, names, places, notes, precision=precision)
    return path


WRITERS = [
    *((with_mne, ending) for ending in (".edf", ".bdf", ".vhdr", ".set", ".fif")),
    *((with_edfio, ending) for ending in (".edf", ".bdf")),
    *((with_pybv, unit) for unit in ("µV", "mV")),
    *((with_eeglabio, precision) for precision in ("single", "double")),
]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(("write", "variant"), WRITERS)
@settings(max_examples=5, phases=UNSHRUNK)
@given(recording=recordings(), transcode=st.booleans())
def test_both_readers_agree(write, variant, recording, transcode):
    form = "brainvision" if transcode and write is not with_edfio else None
    with tempfile.TemporaryDirectory() as name:
        source = write(variant, Path(name), *recording)
        result = verify(source, Path(name) / "bids", signal_format=form)
    assert_agreed(result)
    assert result.readers.read == 1


@settings(max_examples=12, phases=UNSHRUNK)
@given(
    runs=st.lists(
        st.tuples(st.sampled_from([0, 0, 1, 3, 4, 7, 200, 32768]), st.sampled_from([1, 1, 2, 9])),
        min_size=1,
        max_size=14,
    ),
    ending=st.sampled_from([".fif", ".bdf"]),
)
def test_trigger_words_of_any_shape(runs, ending):
    word = np.zeros(400)
    held = np.repeat(*zip(*runs, strict=True))
    word[5 : 5 + len(held)] = held
    with tempfile.TemporaryDirectory() as name:
        source = Path(name) / f"a_raw{ending}"
        if ending == ".fif":
            info = mne.create_info(["Fz", "STI 014"], 100, ["eeg", "stim"])
            mne.io.RawArray([word * 1e-9, word], info, verbose="error").save(
                source, verbose="error"
            )
        else:
            status = edfio.BdfSignal(
                word, 100, label="Status", physical_range=(-(2**23), 2**23 - 1)
            )
            edfio.Bdf([edfio.BdfSignal(np.arange(400.0), 100, label="Fz"), status]).write(source)
        assert_agreed(verify(source, Path(name) / "bids"))

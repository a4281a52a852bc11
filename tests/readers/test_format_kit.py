"""Every format passes the kit, the kit can fail, and a new format needs no change to the core."""

import json
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest

import bidsforge as bf
from bidsforge import testing
from helpers import convert, noise, read_back, rules, small_edf, tsv

TOY = Path(__file__).with_name("toy_format.py")


def write_toy(folder, name="night.toy", first=0):
    (path := folder / name).mkdir(parents=True)
    np.arange(first, first + 800, dtype="<i2").tofile(path / "samples.dat")
    facts = {
        **{"channels": ["Fz", "Cz"], "samples": 400, "patient": testing.PLANTED_NAME},
        "start": testing.PLANTED_START.isoformat(),
        "events": [[1.0, "tone"], [2.5, f"{testing.PLANTED_NAME} coughs"]],
    }
    (path / "toy.json").write_text(json.dumps(facts))
    # As in a NIRx folder, an ending that another format goes by.
    (path / "probe.set").write_text("not EEGLAB")
    return path


def failures(write, plugin=None):
    return {r.name: r.problems for r in testing.check_format(write, plugin) if r.problems}


@pytest.mark.parametrize("name", [found.name for found in bf.load_plugins().formats])
def test_built_in_formats_pass(name):
    modules = (import_module(path.stem) for path in TOY.parents[1].glob("samples*.py"))
    assert failures(next(m.SAMPLES[name] for m in modules if name in m.SAMPLES)) == {}


test_a_toy_folder_format_passes = testing.format_tests(write_toy, TOY)


@pytest.mark.parametrize(
    ("old", "new", "failed"),
    [
        ("[list(picks)]", "[sorted(picks)]", "samples"),
        ('"int16")', '"int32")', "samples"),
        ("except ValueError", "except KeyError", "damage"),
        ('bf.identifying_words(self.facts["patient"])', "frozenset()", "private"),
        ('path / "samples.dat"', 'path.parent / "beside.dat"', "files"),
        (r'folder_holds=r"toy\.json"', 'folder_holds="other"', "claims"),
    ],
)
def test_the_kit_finds_a_fault(tmp_path, old, new, failed):
    def write(folder):
        path = write_toy(folder)
        (folder / "beside.dat").write_bytes((path / "samples.dat").read_bytes())
        return path

    (plugin := tmp_path / "faulty.py").write_text(TOY.read_text().replace(old, new))
    results = testing.check_format(write, plugin)
    assert next(result for result in results if result.name == failed).problems


def test_a_folder_converts_and_is_watched(tmp_path, out):
    source = write_toy(tmp_path)
    assert convert(source, out, plugin=TOY).outcomes[0].source == str(source)
    np.testing.assert_allclose(read_back(out).get_data().ravel() * 1e6, np.arange(800) / 2)
    assert list(tsv(out, "*_events.tsv").trial_type) == ["tone", "X coughs"]
    np.zeros(800, "<i2").tofile(source / "samples.dat")
    assert convert(source, out, plugin=TOY).outcomes[0].reason == "the source changed"


def test_a_study_of_folders(tmp_path, out):
    for number in (1, 2):
        write_toy(tmp_path / "study", f"p{number}_rest.toy", number)
    options = {"recordings": ["p{subject}_{task}.toy"]}
    result = bf.convert(tmp_path / "study", out, plugin=TOY, options=options, validate=False)
    assert [Path(outcome.target).name for outcome in result.outcomes] == [
        f"sub-{number}_task-rest_eeg.vhdr" for number in (1, 2)
    ]
    assert "study.unmatched" not in rules(result)


def test_a_file_inside_a_folder_recording_points_to_the_folder(tmp_path, out):
    with pytest.raises(bf.BidsforgeError, match="Name its folder"):
        convert(write_toy(tmp_path) / "samples.dat", out, plugin=TOY)


def test_first_bytes_settle_an_ending_that_formats_share(tmp_path):
    formats = bf.load_plugins((TOY,)).formats
    header = testing.write_brainvision(tmp_path / "a.vhdr", noise(), ["Fz", "Cz"], 100)
    for name in ("b.edf", "b.eeg"):
        (tmp_path / name).write_bytes(b"TAG2")
        assert bf.format_of(tmp_path / name, formats).name == "Tagged"
    assert bf.format_of(small_edf(tmp_path / "a.edf"), formats).name == "EDF"
    assert bf.format_of(header.with_suffix(".eeg"), formats) is None
    (tmp_path / "c.tag").write_bytes(b"GAT2")
    with pytest.raises(bf.BidsforgeError, match="Tagged file: it does not begin as one"):
        bf.open_file(tmp_path / "c.tag", formats)

import pytest

import bidsforge
from helpers import files_holding, read_back, sidecar, small_edf, tree, tsv


@pytest.fixture
def release(tmp_path):
    return bidsforge.simulate("generic", tmp_path / "src", subjects=2)


def test_a_study_file_describes_a_whole_study(release, out):
    small_edf(release / "01/stray.edf")
    result = bidsforge.convert(release, out)
    assert (result.ok, result.validated, result.plugin) == (True, True, "generic")
    assert [f.path for f in result.findings if f.rule == "study.unmatched"] == [
        str(release / "01/stray.edf")
    ]
    raw = read_back(out, task="oddball", run="1")
    assert raw.get_channel_types(["Cz", "HEOG", "Status"]) == ["eeg", "eog", "stim"]
    assert set(raw.annotations.description) == {"standard", "deviant", "response"}
    assert raw.info["line_freq"] == 50
    assert raw.info["chs"][0]["loc"][1] > 0.05, "Fz is at the front"
    assert sidecar(out, "dataset_description.json")["Name"] == "Simulated oddball study"
    assert list(tsv(out, "participants.tsv").columns) == [
        "participant_id",
        "age",
        "sex",
        "handedness",
    ]
    assert files_holding(out, "Plantedname") == []


def test_a_simulation_follows_its_seed(release, tmp_path):
    assert tree(bidsforge.simulate("generic", tmp_path / "same", subjects=2)) == tree(release)
    assert tree(bidsforge.simulate("generic", tmp_path / "other", subjects=2, seed=1)) != tree(
        release
    )


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("line_frequency", "line_frequncy", r"yaml:7: .*Did you mean 'line_frequency'"),
        ("line_frequency: 50", "line_frequency: fifty", r"yaml:7: .*expected a number"),
        ("type: EOG", "typ: EOG", r"yaml:13: .*Did you mean 'type'"),
        ("Status: TRIG", "Status: TRIGGER", r"yaml:14: .*Did you mean 'TRIG'"),
        ("{subject}", "{subjekt}", r"yaml:6: .*Did you mean 'subject'"),
        ("biosemi64", "biosemi_64", r"yaml:8: .*Did you mean 'biosemi64'"),
        ("  codes:", "  code:", r"yaml:17: .*Did you mean 'codes'"),
        ("people.csv", "persons.csv", r"yaml:15: 'persons.csv' does not exist"),
        ("  EEGReference", "\tEEGReference", r"yaml:10: Not valid YAML"),
    ],
)
def test_a_mistake_has_its_line_and_the_nearest_key(release, out, old, new, message):
    study = release / "bidsforge.yaml"
    study.write_text(study.read_text().replace(old, new))
    with pytest.raises(bidsforge.BidsforgeError, match=message):
        bidsforge.convert(release, out)


def test_an_unknown_folder_lists_the_plugins(tmp_path, out, cli):
    (tmp_path / "src").mkdir()
    status, _, message = cli("convert", tmp_path / "src", out)
    assert (status, "No plugin recognises" in message, "eegmanypipelines" in message) == (
        2,
        True,
        True,
    )


def test_a_folder_with_one_recording_needs_no_study_file(tmp_path, out):
    small_edf(tmp_path / "src/a.edf")
    assert bidsforge.convert(tmp_path / "src", out, subject="01", task="a", validate=False).ok
    small_edf(tmp_path / "src/b.edf")
    with pytest.raises(bidsforge.BidsforgeError, match="bidsforge init"):
        bidsforge.convert(tmp_path / "src", out, subject="01", task="a")


@pytest.mark.parametrize(("tag", "is_valid"), [("Sensory-event", True), ("No-such-tag", False)])
def test_hed_strings_are_validated_offline(tmp_path, out, tag, is_valid):
    options = {"codebook": {"codes": {"1": {"trial_type": "go", "hed": tag}}}}
    source = small_edf(tmp_path / "a.edf", codes=[(9, 1)])
    assert bidsforge.convert(source, out, subject="1", task="a", options=options).ok == is_valid


def test_a_subject_that_the_mapping_misses_is_reported(release, out):
    result = bidsforge.convert(release, out, options={"subjects": {"sub-01": "A"}}, dry_run=True)
    assert {outcome.target[:6] for outcome in result.outcomes} == {"sub-A/", "sub-02"}
    assert "study.unmapped-subject" in [finding.rule for finding in result.findings]

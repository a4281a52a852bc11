import json
import re
from pathlib import Path
from urllib.parse import urlparse
from urllib.request import url2pathname

import edfio
import jsonschema
import pytest

import bidsforge
from bidsforge.documents import parse_yaml
from helpers import small_edf, tsv


@pytest.fixture
def source(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    return tmp_path / "src"


def record(source, *paths):
    for seed, path in enumerate(paths):
        small_edf(source / path, seed, codes=[(100, 1), (200, 2), (300, 9)])


def targets(source, out):
    result = bidsforge.convert(source, out, dry_run=True)
    assert result.ok
    return {Path(o.source).name: Path(o.target).name.rpartition("_")[0] for o in result.outcomes}


def test_init_shows_a_grid_and_its_doubts_and_keeps_the_numbers(source, out, cli):
    record(source, "1_go.bdf", "2_go.bdf", "11_go.bdf", "1_rest.bdf", "pilot_go.bdf")
    status, draft, said = cli("init", source)
    rows = [line.split() for line in said.splitlines()]
    assert (status, draft) == (0, (source / "bidsforge.yaml").read_text())
    assert rows[1:5] == [["go", "rest"], ["1", "1", "1"], ["2", "1", "."], ["11", "1", "."]]
    assert re.search("warning: Perhaps not of the study.*pilot", said)
    assert targets(source, out)["11_go.bdf"] == "sub-11_task-go"


def test_a_misfiled_recording_is_converted_for_no_one(source, out, cli):
    record(source, "01/01_go.bdf", "02/02_go.bdf", "03/03_go.bdf", "03/04_go.bdf")
    assert "different people in 03/04_go.bdf" in cli("init", source)[2]
    assert sorted(targets(source, out)) == ["01_go.bdf", "02_go.bdf", "03_go.bdf"]


def test_each_hypnogram_goes_into_its_own_recording(source, out, cli):
    for night, scorer, stage in (("SC4001E", "C", "W"), ("SC4011E", "H", "R")):
        small_edf(source / f"{night}0-PSG.edf")
        start = bidsforge.open_file(source / f"{night}0-PSG.edf").start
        edfio.Edf(
            [],
            annotations=[edfio.EdfAnnotation(1, 2, f"Sleep stage {stage}")],
            recording=edfio.Recording(startdate=start.date()),
            starttime=start.time(),
        ).write(source / f"{night}{scorer}-Hypnogram.edf")
    assert "2 recordings of 2 people" in cli("init", source)[2]
    assert bidsforge.convert(source, out, validate=False).ok
    assert list(tsv(out, "sub-SC4011E*_events.tsv").trial_type) == ["Sleep stage R"]


def test_logs_are_paired_and_a_missing_one_is_told(source, cli):
    record(source, "01_go.bdf", "02_go.bdf", "03_go.bdf", "01_rest.bdf")
    (source / "logs").mkdir()
    for person in (1, 2):
        text = f"subject,age,trigger,rt\n{person},30,1,0.4\n"
        (source / f"logs/go-{person}.csv").write_text(text)
    _, draft, said = cli("init", source)
    assert '#   log: "logs/{task}-{subject}.csv"' in draft
    assert '#   code: "trigger"' in draft
    assert "warning: No log was found for 03_go.bdf." in said
    assert "participants" not in parse_yaml(draft).data


def test_one_table_a_person_fills_the_participants(source, out, cli):
    for person, age in (("001", 31), ("002", 42)):
        record(source, f"sub-{person}/eeg/sub-{person}_dpx_eeg.bdf")
        (source / f"sub-{person}/sub-{person}_dpx_demographics.tsv").write_text(f"age\n{age}\n")
    cli("init", source)
    assert bidsforge.convert(source, out, validate=False).ok
    assert list(tsv(out, "participants.tsv").age) == ["31", "42"]


def test_empty_rooms_and_results_are_no_ones_recordings(source):
    for person in ("007", "017"):
        (source / person).mkdir(parents=True)
        for ending in ("lexical_raw.fif", "erm_raw.fif", "lexical-epo.fif"):
            (source / person / f"{person}_{ending}").touch()
    draft = parse_yaml(bidsforge.draft_study(source)).data
    assert draft["recordings"] == [{"pattern": "{subject}/{subject}_{task}_raw.fif"}]
    assert draft["empty_room"] == "{subject}/{subject}_erm_raw.fif"


def test_logs_alone_are_drafted_as_behaviour(source):
    source.mkdir()
    for name in ("pp01_day1_flanker", "pp01_day2_flanker", "pp02_day1_flanker"):
        (source / f"{name}.csv").write_text("trial,rt\n1,0.5\n")
    draft = parse_yaml(bidsforge.draft_study(source)).data
    assert draft["behaviour"] == [{"pattern": "pp{subject}_day{session}_{task}.csv"}]


def test_the_named_schema_knows_every_key_and_the_source_gets_no_file(source):
    record(source, "01_go.bdf", "02_go.bdf")
    text = bidsforge.draft_study(source)
    address = urlparse(re.match(r"# yaml-language-server: \$schema=(\S+)\n", text)[1])
    schema = json.loads(Path(url2pathname(address.path)).read_text())
    draft = parse_yaml(text).data
    jsonschema.validate({**draft, "dataset": {"Name": "A"}, "line_frequency": 50}, schema)
    for wrong in ({"line_frequncy": 50}, {"codebook": {"events": [{"cod": 1}]}}):
        with pytest.raises(jsonschema.ValidationError):
            jsonschema.validate({**draft, **wrong}, schema)
    assert (address.scheme, len(list(source.iterdir()))) == ("file", 2)


def test_a_log_that_names_no_task_is_not_the_rests(source, cli):
    record(source, "11.bdf", "12.bdf", "12-continued.bdf", "rs-11.bdf")
    for person in (11, 12):
        (source / f"subject-{person}.csv").write_text("trial,rt\n1,0.5\n")
    _, draft, said = cli("init", source)
    assert "2 of 2 recordings have a log" in said
    assert "Give the entries of rs 'alignment: {}'" in draft

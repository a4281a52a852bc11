import gzip
import json
import tempfile
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bidsforge
from bidsforge import testing
from bidsforge.testing.eyelink import write_asc
from helpers import convert, one, rules, sidecar, tree, tsv

HEAD = "** DATE: Wed Mar 17 10:30:05 2021\n"
REAL = [
    *("eyelinker_mono500", "mne_binocular", "mne_href", "pymovements_binocular"),
    *("pymovements_monocular_2khz", "pymovements_monocular_no_dummy"),
]


def table(root, eye=1, suffix="physio"):
    stem = f"*_recording-eye{eye}_{suffix}"
    return pd.read_csv(
        one(root, f"{stem}.tsv.gz"),
        sep="\t",
        names=sidecar(root, f"{stem}.json")["Columns"],
        na_values="n/a",
        keep_default_na=False,
        dtype={"message": str},
    )


def span(start, *rows, eyes="LEFT", rate=500, more=""):
    opening = f"START\t{start} \t{eyes}\tSAMPLES\tEVENTS\nPUPIL\tAREA\n"
    declared = f"SAMPLES\tGAZE\t{eyes}\tRATE\t{rate}.00\tTRACKING\tCR\tFILTER\t2\t{more}\n"
    return opening + declared + "".join(f"{row}\n" for row in rows) + "END\t0\n"


def refusals(source, out):
    """What the header shows ends the call; what comes later fails the recording."""
    try:
        return [finding for finding in convert(source, out).findings if finding.severity == "error"]
    except bidsforge.BidsforgeError as error:
        return [error.finding]


@pytest.fixture
def asc(tmp_path):
    def write(text, encoding="utf-8"):
        (tmp_path / "x.asc").write_bytes(text.encode(encoding))
        return tmp_path / "x.asc"

    return write


def test_two_eyes_and_two_spans_make_a_valid_dataset(tmp_path, out):
    source = write_asc(tmp_path / "x.asc", [(10, 14), (15, 16)], [(15.5, "42")], eyes="LR")
    assert rules(convert(source, out), "error") == []
    left, right = table(out, 1), table(out, 2)
    assert left.timestamp.tolist() == list(range(10_000, 16_000, 2))
    assert left.pupil_size.isna().tolist() == [False] * 2000 + [True] * 500 + [False] * 500
    assert (right.x_coordinate - left.x_coordinate).dropna().round(1).unique().tolist() == [10]
    assert sidecar(out, "*eye2_physio.json")["RecordedEye"] == "right"
    events = table(out, 2, "physioevents").groupby("trial_type").first()
    assert events.loc["gap", ["onset", "duration"]].tolist() == [14_000, 1]
    blink = events.loc["blink"]
    lost = right.timestamp[right.pupil_size == 0]
    assert (blink.onset, blink.duration) == (lost.min(), len(lost) / 500)
    assert tsv(out, "*_events.tsv").values.tolist()[1:] == [["5.5", "0", "message", "42"]]
    assert rules(bidsforge.validate(out, source=source), "error") == []


def test_a_second_conversion_changes_nothing(tmp_path, out):
    source = write_asc(tmp_path / "x.asc", eyes="LR")
    convert(source, out)
    before = tree(out)
    assert "privacy.undated" not in rules(convert(source, out))
    assert tree(out) == before
    assert tsv(out, "*_scans.tsv").acq_time.tolist() == ["1910-01-01T10:30:05.000000"] * 2


def test_an_altered_sample_is_found_against_the_source(tmp_path, out):
    source = write_asc(tmp_path / "x.asc")
    convert(source, out)
    path = one(out, "*_physio.tsv.gz")
    path.write_bytes(gzip.compress(gzip.decompress(path.read_bytes()).replace(b"\t9", b"\t8", 1)))
    assert "source.samples" in rules(bidsforge.validate(out, source=source))


def test_spans_may_change_eye_and_columns(asc, out):
    text = span(100, "100\t1.0\t2.0\t3.0\t...", "102\t.\t.\t0.0\tI..") + span(
        105,
        "105\t4.0\t5.0\t6.0\t7.0\t8.0\t9.0\t1.1\t1.2\t1.3\t1.4\t127.0\t.....\t51\t52\t600.5\t.....",
        eyes="LEFT\tRIGHT",
        more="VEL\tHTARGET\tINPUT",
    )
    assert "eye.flags-dropped" in rules(convert(asc(HEAD + text), out))
    assert table(out, 1).x_coordinate.fillna(-1).tolist() == [1, -1, 4]
    assert table(out, 2).iloc[0].to_dict() == {
        **{"timestamp": 105, "x_coordinate": 7, "y_coordinate": 8, "pupil_size": 9},
        **{"x_velocity": 1.3, "y_velocity": 1.4, "input": 127},
        **{"target_x": 51, "target_y": 52, "target_distance": 600.5},
    }
    assert sidecar(out, "*eye2_physio.json")["StartTime"] == 0.005


def test_whole_milliseconds_at_2_khz_add_no_rows(asc, out):
    rows = [f"{100 + n // 2}\t{n}.0\t1.0\t1.0\t..." for n in range(9)]
    assert "eye.irregular" not in rules(convert(asc(span(100, *rows, rate=2000)), out))
    assert table(out).x_coordinate.tolist() == list(range(9))


@pytest.mark.parametrize(
    ("encoding", "newline", "point"),
    [("utf-8-sig", "\r\n", "."), ("utf-16", "\r\n", "."), ("cp1252", "\r", ",")],
)
def test_encodings_line_ends_and_decimal_commas(asc, out, encoding, newline, point):
    text = HEAD + span(100, f"100\t1{point}5\t2\t3\t...", "MSG\t100 Tür")
    convert(asc(text.replace("\n", newline), encoding), out)
    assert table(out).values.tolist() == [[100, 1.5, 2, 3]]
    assert table(out, 1, "physioevents").message.tolist() == ["Tür"]


def test_a_cut_file_keeps_its_whole_samples_and_says_so(asc, out):
    text = span(100, "SFIX L 100", "100\t1\t2\t3\t...").removesuffix("END\t0\n") + "102\t1\t2\t10"
    assert {"eye.unfinished", "eye.lines-unread"} <= set(rules(convert(asc(text), out)))
    assert len(table(out)) == 1
    assert np.isnan(table(out, 1, "physioevents").duration[0])


SAMPLE = "100\t1\t2\t3\t..."


@pytest.mark.parametrize(
    ("text", "rule", "line"),
    [
        ("Fp1 Fp2\nx y\n", "format.unreadable", None),
        ("1.5 2.5 3.5\n", "eye.undeclared", 1),
        (HEAD + span(100), "eye.no-samples", None),
        (span(100, SAMPLE, "102\t1\t2"), "eye.damaged", 5),
        (span(100, SAMPLE, "102\t1\t2x\t3\t..."), "eye.damaged", 5),
        (span(100, SAMPLE, "98\t1\t2\t3\t..."), "eye.timestamps", None),
        (span(100, SAMPLE, "99999999\t1\t2\t3\t..."), "eye.timestamps", None),
        (span(100, SAMPLE) + span(100, SAMPLE, rate=1000), "eye.unsupported", None),
        (span(100, "PRESCALER\t10", SAMPLE), "eye.unsupported", 4),
        (span(100, "\0\0\0", SAMPLE), "file.encoding", 4),
    ],
)
def test_what_cannot_be_trusted_is_refused(asc, out, text, rule, line):
    assert [(f.rule, f.row) for f in refusals(asc(text), out)] == [(rule, line)]
    assert not list(out.rglob("*.gz"))


def test_a_wrong_rate_is_reported(asc, out):
    rows = [f"{100 + n}\t1\t2\t3\t..." for n in range(20)]
    assert "eye.irregular" in rules(convert(asc(span(100, *rows)), out), "warning")


def test_names_dates_and_paths_leave_the_messages(tmp_path, out):
    messages = {
        "!V TRIAL_VAR participant_name Secondname": "!V TRIAL_VAR participant_name X",
        "secondname is ready": "X is ready",
        f"thanks, {testing.PLANTED_NAME}": "thanks, X",
        "began Wed Mar 17 10:31:00 2021": "began X",
        "clock 1615977005.25": "clock X",
        "stamp 1.61597700525e+15 of 1.5e+03": "stamp X of 1.5e+03",
        "log 20210317_a.csv": "log X_a.csv",
        "saved /data/lab/someone/a.csv": "saved /data/lab/X/a.csv",
        "!V DRAW_LIST ../runtime/dataviewer/js/a.vcl": "!V DRAW_LIST ../runtime/dataviewer/X/a.vcl",
        "image name: faces/01.png 96": "image name: faces/01.png 96",
    }
    source = write_asc(tmp_path / "x.asc", messages=[(1001, text) for text in messages])
    assert "privacy.text-cleaned" in rules(convert(source, out))
    events = table(out, 1, "physioevents")
    assert events.message[events.onset == 1_001_000].dropna().tolist() == list(messages.values())
    for path in filter(Path.is_file, out.rglob("*")):
        data = gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()
        assert not any(w in data.lower() for w in (b"plantedname", b"secondname", b"2021-03"))
    convert(source, tmp_path / "kept", keep_identifiers=True)
    assert set(messages) <= set(table(tmp_path / "kept", 1, "physioevents").message)


def test_the_screen_is_completed_from_the_options(tmp_path, out):
    source = write_asc(tmp_path / "x.asc")
    assert "eye.screen-unknown" in rules(convert(source, out))
    screen = {"ScreenDistance": 0.6, "ScreenSize": [0.5, 0.3]}
    result = convert(source, out, options={"sidecar": {"StimulusPresentation": screen}})
    assert "eye.screen-unknown" not in rules(result)
    assert sidecar(out, "*_events.json")["StimulusPresentation"] == {
        **{"ScreenOrigin": ["top", "left"], "ScreenResolution": [1920, 1080]},
        **screen,
    }


def test_samples_are_streamed(asc):
    def peak(count):
        rows = (f"{2 * n}\t1.0\t2.0\t3.0\t..." for n in range(count))
        content = bidsforge.open_file(asc(span(0, *rows)))
        tracemalloc.start()
        assert content.grids["left"].samples == count
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    assert peak(60_000) < 1.2 * peak(21_000)


JUNK = [b"", b".", b"\n", b"\t", b"9", b"-", b"nan", b"1e999", b"\xff", b"\0", b"END", b"RIGHT"]


@settings(max_examples=150)
@given(st.lists(st.tuples(st.floats(0, 1), st.integers(0, 30), st.sampled_from(JUNK)), max_size=4))
def test_a_mangled_file_converts_or_is_refused_clearly(edits):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        spans, messages = [(1.0, 1.46), (1.5, 1.52)], [(1.1, "7")]
        data = write_asc(folder / "x.asc", spans, messages, sfreq=50, eyes="LR").read_bytes()
        for where, length, junk in edits:
            start = int(where * len(data))
            data = data[:start] + junk + data[start + length :]
        (folder / "x.asc").write_bytes(data)
        errors = refusals(folder / "x.asc", folder / "out")
        assert all(f.rule.startswith(("eye.", "format.", "file.encoding")) for f in errors), errors
        assert errors or table(folder / "out").timestamp.is_monotonic_increasing


@pytest.mark.parametrize("name", REAL)
def test_real_files_lose_no_sample_and_no_event(corpus, out, name):
    source = corpus / "formats" / "eyelink" / f"{name}.asc"
    expected = json.loads((corpus / "formats" / "expected.json").read_text())
    counts = expected[f"eyelink/{name}.asc"]["text_counts"]
    assert rules(convert(source, out), "error") == []
    lines = [line.split() for line in source.read_text("utf-8").split("\n") if line[:1].isdigit()]
    assert len(lines) == counts["sample_lines"]
    ended = []
    for eye in range(1, 2 + ("LEFT RIGHT" in counts["samples_declaration"])):
        cells = [[line[0], *line[3 * eye - 2 : 3 * eye + 1]] for line in lines]
        recorded = [[np.nan if cell == "." else float(cell) for cell in row] for row in cells]
        rows, events = table(out, eye), table(out, eye, "physioevents")
        np.testing.assert_array_equal(rows.dropna(subset="pupil_size").iloc[:, :4], recorded)
        period = 1000 / sidecar(out, f"*eye{eye}_physio.json")["SamplingFrequency"]
        assert set(rows.timestamp.diff().dropna()) == {period}
        assert events.trial_type.isin(["message", "tracker"]).sum() == counts["MSG"]
        ended += events.dropna(subset="duration").trial_type.tolist()
    found = [ended.count(kind) for kind in ("fixation", "saccade", "blink")]
    assert found == [counts[line] for line in ("EFIX", "ESACC", "EBLINK")]


@pytest.mark.filterwarnings("ignore:The inplace keyword")
def test_gaps_lie_where_mne_puts_them(corpus, out):
    import mne

    source = corpus / "formats" / "eyelink" / "eyelinker_mono500.asc"
    convert(source, out)
    raw = mne.io.read_raw_eyelink(source, verbose="error")
    np.testing.assert_array_equal(table(out).iloc[:, 1:].T, raw.get_data())
    assert sidecar(out, "*_physio.json")["AverageCalibrationError"] == 0.31

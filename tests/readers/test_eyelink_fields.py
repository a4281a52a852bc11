"""Each line of an EyeLink ASC file is carried, withheld or reported."""

import gzip

import pytest

from helpers import convert, one, rules, sidecar, tsv

BUILDER = "** SREB2.2.299 WIN32\n"


@pytest.fixture
def converted(tmp_path, out):
    """A second of one eye from 1000 ms on, with ``lines`` in the span and ``before`` ahead."""

    def run(*lines, before="", events="GAZE"):
        text = (
            f"{before}START\t1000\tLEFT\tSAMPLES\tEVENTS\nEVENTS\t{events}\tLEFT\tRATE\t250.00\n"
            "SAMPLES\tGAZE\tLEFT\tRATE\t250.00\tTRACKING\tCR\tFILTER\t2\n"
            + "".join(f"{time}\t1.0\t2.0\t3.0\t...\n" for time in range(1000, 2000, 4))
            + "".join(f"{line}\n" for line in lines)
            + "END\t2000\tSAMPLES\tEVENTS\tRES\t35.2\t35.1\n"
        )
        (tmp_path / "x.asc").write_text(text)
        return convert(tmp_path / "x.asc", out)

    return run


def events(out):
    return tsv(out, "*_events.tsv")[["onset", "value"]].to_numpy().tolist()[1:]


def noted(out):
    columns = sidecar(out, "*physioevents.json")["Columns"]
    lines = gzip.decompress(one(out, "*physioevents.tsv.gz").read_bytes()).decode().splitlines()
    return [dict(zip(columns, line.split("\t"), strict=True)) for line in lines]


def test_experiment_builders_offsets_are_subtracted(converted, out):
    lines = ("MSG\t1100 -14 target", "MSG\t1300 20 key", "MSG\t1400 0 42", "MSG\t1500 7")
    assert "eye.message-offsets" not in rules(converted(*lines, before=BUILDER))
    assert events(out) == [["0.114", "target"], ["0.28", "key"], ["0.4", "42"], ["0.5", "7"]]
    assert (noted(out)[0]["onset"], noted(out)[0]["message"]) == ("1100", "-14 target")


def test_in_other_files_a_leading_number_is_kept_and_reported(converted, out):
    assert "eye.message-offsets" in rules(converted("MSG\t1100 12 left"), "warning")
    assert events(out) == [["0.1", "12 left"]]


@pytest.mark.parametrize("rest", [0, 127, 255])
def test_an_inputs_resting_level_is_no_event(converted, out, rest):
    levels = [(1000, rest), (1200, 1), (1210, rest), (1500, 2), (1504, 2), (1510, rest)]
    result = converted(*(f"INPUT\t{time}\t{level}" for time, level in levels))
    assert events(out) == [["0.2", "1"], ["0.5", "2"]]
    assert ("eye.input-idle" in rules(result), len(noted(out))) == (rest != 0, 6)


def test_codes_that_are_held_until_the_next_are_all_events(converted, out):
    converted(*(f"INPUT\t{t}\t{code}" for t, code in [(1100, 5), (1800, 6), (1850, 7), (1900, 8)]))
    assert [value for _, value in events(out)] == ["5", "6", "7", "8"]


@pytest.mark.parametrize(
    ("declared", "values", "expected"),
    [
        ("GAZE", "1 2 3 35 36", {"x": "1", "pupil_size": "3", "y_resolution": "36"}),
        ("HREF", "7 8 9 1 2 3", {"href_x": "7", "x": "1", "y": "2"}),
    ],
)
def test_further_values_of_a_fixation_keep_their_meaning(
    converted, out, declared, values, expected
):
    converted(f"EFIX L 1000 1096 100 {values}", events=declared)
    assert expected.items() <= noted(out)[0].items()


@pytest.mark.parametrize(
    ("line", "before", "rule"),
    [
        ("EFIX L 1000 1096 100 1 2 3 4", "", "eye.columns-unread"),
        ("EFIX R 1000 1096 100 1 2 3", "", "eye.lines-unread"),
        ("  2000\t1.0\t2.0\t3.0\t...", "", "eye.lines-unread"),
        ("", "MSG\t900 shown:\n2 of them\n", "eye.lines-unread"),
        ("", "** DATE: 17.03.2021\n", "eye.start-unread"),
        (
            "MSG\t1500 GAZE_COORDS 0 0 799 599",
            "MSG\t9 GAZE_COORDS 0 0 99 99\n",
            "eye.screens-differ",
        ),
    ],
)
def test_what_is_not_carried_is_reported(converted, line, before, rule):
    result = converted(line, before=before)
    assert (rule in rules(result, "warning"), rules(result, "error")) == (True, [])


@pytest.mark.parametrize(
    ("corners", "origin"),
    [
        ("0 0 1919 1079", ["top", "left"]),
        ("-960 540 960 -540", ["center", "center"]),
        ("0 1079 1919 0", ["bottom", "left"]),
        ("100 100 2019 1179", None),
    ],
)
def test_the_origin_is_that_of_the_trackers_coordinates(converted, out, corners, origin):
    converted(before=f"MSG\t8 GAZE_COORDS {corners}\nMSG\t9 DISPLAY_COORDS 0 0 799 599\n")
    screen = sidecar(out, "*_events.json")["StimulusPresentation"]
    assert (screen.get("ScreenOrigin"), screen["ScreenResolution"]) == (origin, [1920, 1080])


def test_settings_and_targets_reach_the_sidecar(converted, out):
    messages = [
        "!CAL Cal coeff:\n5152.4 -1.5e-05\n   3.2,  4.1",
        "!CAL VALIDATION HV3 L LEFT  GOOD ERROR 0.31 avg. 0.75 max  OFFSET 0.17 deg.",
        "VALIDATE L POINT 0  LEFT  at 512,384  OFFSET 0.2 deg.",
        "VALIDATE L 4POINT 1 LEFT  at 512,65  OFFSET 0.4 deg.",
        "ELCL_PROC NEWFIT (3)",
    ]
    result = converted(before="".join(f"MSG\t9 {text}\n" for text in messages))
    assert "eye.lines-unread" not in rules(result)
    assert (
        sidecar(out, "*_physio.json").items()
        >= {
            "CalibrationPosition": [[512, 384], [512, 65]],
            "PupilFitMethod": "NEWFIT",
            "RawDataFilters": "extra",
            "SpanResolution": [[35.2, 35.1]],
        }.items()
    )

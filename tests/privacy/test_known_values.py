"""Known values are found in any spelling, and nothing else is harmed."""

from datetime import date

import pytest

import bidsforge as bf
from bidsforge import testing
from bidsforge.tables.personal_columns import could_identify, identifiers_in
from helpers import convert, files_holding, noise, rules, small_edf, tsv

PERSON = bf.Privacy(
    words=bf.identifying_words("0084417093 23-JUL-1923 Ottilie Voss", "LH", "Иванов 王小明 Mark"),
    days=frozenset([date(2019, 3, 14)]),
)


@pytest.mark.parametrize(
    "text",
    [
        *("Thu Mar 14 10:30:05 2019", "2019_Mar_14", "190314", "14032019", "20190314103005"),
        *("14. März 2019", "le 14 mars 2019", "14 de marzo de 2019", "14 марта 2019", "14.III.19"),
        *(
            "2019年3月14日",
            "３月１４日",
            "٢٠١٩/٠٣/١٤",
            "14 3 2019",
            "3_14_19",
            "2019:03:14",
            "14MAR19",
        ),
        *("March 14th", "March 2019", "15/03/19", "3/22/19", "1552559405", "1.552559405e+12"),
        *("737498.4375", "43538.4375", "23/7/23", "July 23, 1923", "844.170.93", "84 41 70 93"),
        *(
            "８４４１７０９３",
            "VOSS",
            "Ivanov",
            "ИВАНОВ",
            "王小明",
            "ｏｔｔｉｌｉｅ",
            "OttilieVoss",
            "a@b.org",
        ),
    ],
)
def test_a_known_value_goes_whole(text):
    assert PERSON.text(f"at ({text})").removeprefix("at (").strip("le )日") == "X"


@pytest.mark.parametrize(
    ("text", "cleaned"),
    [
        ("Montage:VossSEEG", "Montage:XSEEG"),
        ("ovoss_vossnew", "oX_Xnew"),
        ("video.2019-03-14.avi", "video.X.avi"),
        ('{"timestamp":1552559405123}', '{"timestamp":X}'),
        ("/mnt/c/Users/zfairw/a.png", "X/a.png"),
        (r"C:\Users\Jo Doe\exp\sad\01.png", r"X\exp\sad\01.png"),
        (r"D:\zfairw\stim\sad\01.png", r"D:\X\stim\sad\01.png"),
        (r"\\nas\zfairw\a.png", r"X\a.png"),
        ("patient name: Jo Doe; awake", "patient name: X; awake"),
    ],
)
def test_the_rest_of_a_text_stays(text, cleaned):
    assert PERSON.text(text) == cleaned


@pytest.mark.parametrize(
    "text",
    [
        *("Stim LH1-LH2", "marker 3", "Marker/M 11", "tone_2000_1_5", "set 3 2000", "trial 3/14"),
        *(r"C:\exp\stim\face01.png", "faces/home/01.png", "1200000000", "730000", "0.190314"),
        *("1/2/10", "1910-01-01", "v2.1.3.2019", "image name: a.png", "https://a.org/b/c.png"),
    ],
)
def test_what_is_no_identifier_is_unharmed(text):
    assert PERSON.text(text) == text


def test_a_measurement_that_passes_a_day_number_is_no_stamp():
    rows = [{"time": value, "day": 737498.25} for value in (190314, 737498, 5, 80_000, 90_000)]
    assert PERSON.rows(rows) == [{**row, "day": "X"} for row in rows]


def test_without_a_known_day_only_a_whole_column_of_stamps_goes():
    rows = [{"unix_time": 1552559405 + n, "time_us": n * 4e8} for n in range(5)]
    assert bf.Privacy().rows(rows) == [{**row, "unix_time": "X"} for row in rows]


def test_an_electrode_is_spared_where_it_is_also_initials(tmp_path, out):
    signals = dict(zip(("LH1", "LH2"), noise(), strict=True))
    notes = [(1, 0, "stim on LH"), (2, 0, "Voss here")]
    source = testing.write_edf(
        tmp_path / "a.edf", signals, 100, patient="LH Voss", annotations=notes
    )
    convert(source, out)
    assert list(tsv(out, "*_events.tsv").trial_type) == ["stim on LH", "X here"]


def test_keep_text_spares_a_date_too(tmp_path, out):
    source = small_edf(tmp_path / "a.edf", annotations=[(1, 0, "list 2000-01-05")])
    convert(source, out, options={"keep_text": ["2000-01-05"]})
    assert list(tsv(out, "*_events.tsv").trial_type) == ["list 2000-01-05"]


@pytest.mark.parametrize(
    ("column", "cell"),
    [
        *(("Patient", "QUARNBECK, OTTILIE"), ("Pt name", "Ottilie"), ("B", "Ottilie Quarnbeck")),
        *(("Medical record #", "84417"), ("B", "0084417093"), ("B", "+49 30 5550123")),
        *(("B", "555-0123"), ("Surgery", "3/22/19"), ("B", "22 mars 2019"), ("B", "/data/zf/s01")),
    ],
)
def test_columns_are_withheld_by_their_cells(column, cell):
    assert could_identify(column, [cell, None])


@pytest.mark.parametrize(
    "cell", ["Healthy Control", "1456789", "18-25", "120/80", "MDD", "Left MTS"]
)
def test_ordinary_columns_are_not(cell):
    assert not could_identify("B", [cell, None])


@pytest.mark.parametrize("subject", [None, "02"])
def test_the_table_and_the_recordings_inform_each_other(tmp_path, out, subject):
    for label, patient in (("01", "X F X Ottilie_Quarnbeck"), ("02", "X")):
        notes = [(1, 0, "no 55512345, 4.5.61")]
        small_edf(
            tmp_path / f"src/{label}.edf", patient=patient, annotations=notes * (label == "02")
        )
    table = "id,MRN,born,file\n01,,,quarnbeck_a.edf\n02,0055512345,1961-05-04,b.edf\n"
    (tmp_path / "src/people.csv").write_text(table)
    options = {"recordings": ["{subject}.edf"], "task": "a", "participants": "people.csv"}
    bf.convert(tmp_path / "src", out, options=options, validate=False)
    result = bf.convert(tmp_path / "src", out, options=options, subject=subject, validate=False)
    assert "privacy.text-cleaned" in rules(result)
    assert list(tsv(out, "participants.tsv").file) == ["X_a.edf", "b.edf"]
    assert list(tsv(out, "*_events.tsv").trial_type) == ["no X, X"]


def test_a_sidecar_loses_the_persons_own_values(tmp_path, out):
    sidecar = {"Instructions": "Told Plantedname on 17 March 2021; protocol of 2015-02-03."}
    result = convert(small_edf(tmp_path / "a.edf"), out, options={"sidecar": sidecar})
    assert "privacy.text-cleaned" in rules(result)
    assert files_holding(out, "Plantedname", "March") == []
    assert len(files_holding(out, "2015-02-03")) == 1


def test_review_lists_each_text_once_and_the_doubtful_first(tmp_path, out, cli):
    notes = [(n / 20, 0, text) for n, text in enumerate(["tone"] * 5 + ["rare", "seen by Zebulon"])]
    notes += [(2 + n / 20, 0, f"trial {n}") for n in range(30)]
    source = small_edf(tmp_path / "a.edf", annotations=notes)
    assert (
        "bidsforge review"
        in cli("convert", source, out, "--subject=1", "--task=a", "--no-validate")[2]
    )
    found = [(i.text, i.count, i.resembles) for i in bf.review(out) if "events.tsv" in i.place]
    assert found == [
        ("seen by Zebulon", 1, "name"),
        ("rare", 1, ""),
        ("tone", 5, ""),
        ("trial 0", 30, ""),
    ]
    status, printed, said = cli("review", out)
    assert (status, printed.count("Zebulon"), "own terminal" in said) == (0, 1, True)
    assert "Zebulon" in printed.splitlines()[0]


@pytest.mark.parametrize(("known", "written"), [("Müller", "Мюллер"), ("Мюллер", "MUELLER")])
def test_a_name_is_found_in_another_script(known, written):
    assert bf.Privacy(words=bf.identifying_words(known)).text(f"{written} moved") == "X moved"


@pytest.mark.parametrize(
    "text",
    [
        *("2019_0314", "0314_2019", "2019-03", "03/2019", "14/03", "03/14", "0120190314"),
        *(
            "20190314103005123456",
            "2019      3     14",
            "2019.000 3.000 14",
            "March the 14th, 2019",
        ),
        *("2019 month=3 day=14", '2019, "month": 3, "day": 14', "14  /  03  /  2019"),
        *("14 Μαρτίου 2019", "14 березня 2019", "14. ožujka 2019", "14 مارس 2019"),
    ],
)
def test_a_known_day_as_programs_and_other_languages_write_it(text):
    assert PERSON.text(f"at ({text})") == "at (X)"


@pytest.mark.parametrize(
    ("known", "written"),
    [
        *(("Müller", text) for text in ("MÃ¼ller", "M?ller", r"M\u00fcller", "M%C3%BCller")),
        *(("王小明", "Wang Xiaoming"), ("王小明", "王 小明"), ("王小明", r"\u738b\u5c0f\u660e")),
        *(("JOHNSMITH", "John Smith"), ("McDonald", "Mc Donald"), ("Li Wei", "liwei")),
        *(("Иванова", "Ивановой"), ("Kowalska", "Kowalskiej"), ("Иванова", "Ivanova")),
    ],
)
def test_a_name_that_is_garbled_parted_joined_or_declined(known, written):
    assert bf.Privacy(words=bf.identifying_words(known)).text(f"by {written}.") == "by X."


def test_a_name_that_is_joined_to_its_particle():
    privacy = bf.Privacy(words=bf.identifying_words("van der Berg"))
    assert privacy.text("vanderberg iceberg") == "vanderX iceberg"


@pytest.mark.parametrize(
    "text",
    [
        *("Stim LA1-LA2@1.0mA", "tone@1000.5Hz", "/Attribute/Visual/Color/Red", "trial 11/12"),
        *("Patient: eyes closed", "patient: button press", "fixation cross", "channel change"),
        *("sharp transient", "diazepam 5 mg", "14.03", "1.0 2.0 3.0", "mile smile"),
    ],
)
def test_notes_and_tags_are_unharmed(text):
    words = bf.identifying_words("Ross Chan Chang Tran Diaz Émile")
    assert bf.Privacy(words=words, days=PERSON.days).text(text) == text


def test_event_fields_that_hold_a_date_in_parts_or_a_name():
    row = {"Year": 2019, "Month": 3, "Day": "14", "subjname": "Jo Doe", "rt": 3}
    assert bf.Privacy().rows([row]) == [{**dict.fromkeys(row, "X"), "rt": 3}]
    harmless = [{"year": 2, "month": 3, "day": 14, "subject_name": "01"}]
    assert bf.Privacy().rows(harmless) == harmless


@pytest.mark.parametrize(
    "column",
    [
        *(
            "Lname",
            "First",
            "Patient",
            "Experimenter",
            "tested_by",
            "姓名",
            "氏名",
            "ФИО",
            "Фамилия",
        ),
        *("Nazwisko", "Achternaam", "Prénom", "RecipientLastName", "Name (last)", "subj_initials"),
        "emergency_contact_name",
    ],
)
def test_a_column_of_single_names_is_withheld_and_learnt(column):
    assert could_identify(column, ["Voss", None])
    assert identifiers_in(column, ["Voss"]) == [{"Voss"}]


@pytest.mark.parametrize(
    ("column", "cell", "is_withheld"),
    [
        *(("B", cell, True) for cell in ("March 2019", "2019-03", "14-Mar", "1552559405.12")),
        *(("Geburtsdatum", "18750", True), ("workerId", "A2X9K", True), ("IP", "a", True)),
        *(("Patient", "Yes", False), ("First", "Left", False), ("group", "Young Adult", False)),
        ("B", "set 12", False),
    ],
)
def test_further_columns(column, cell, is_withheld):
    assert could_identify(column, [cell]) == is_withheld


def test_an_answer_on_a_scale_is_no_name():
    assert not bf.Table(["team"], [{"team": "Agree Strongly"}]).could_identify("team")

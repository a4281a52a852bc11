import json
import zipfile

import openpyxl
import pandas as pd
import pytest
import xlwt

from bidsforge import BidsforgeError, read_table

GRID = [["id", "town", "age"], ["007", "Köln", "25.5"], ["010", "São Paulo, SP", None]]
EXPECTED = [dict(zip(GRID[0], row, strict=True)) for row in GRID[1:]]
CSV = 'id,town,age\n007,Köln,25.5\n010,"São Paulo, SP",\n'
TSV = "id\ttown\tage\n007\tKöln\t25.5\n010\tSão Paulo, SP\tn/a\n"

SAVED = {
    "BOM": CSV.encode("utf-8-sig"),
    "UTF-16": TSV.encode("utf-16"),
    "UTF-16 without a mark": TSV.encode("utf-16-be"),
    "Windows": CSV.replace("\n", "\r\n").encode("cp1252"),
    "old Mac line ends": CSV.replace("\n", "\r").encode(),
    "semicolons and decimal commas": "id;town;age\n007;Köln;25,5\n010;São Paulo, SP;\n".encode(),
    "stated separator": "sep=|\nid|town|age\n007|Köln|25.5\n010|São Paulo, SP|\n".encode(),
    "title": f"Participants, spring term\n\n{CSV}".encode(),
    "padded title": f"Participants,,\n,,\n{CSV}".encode(),
    "empty rows and columns": TSV.replace("\t", "\t\t").replace("\n", "\t\n\n").encode(),
    "spaces": ' id , town ,age \n007 , Köln\xa0, 25.5\n="010", "São Paulo, SP" , N/A\n'.encode(),
    "repeated header": CSV.replace("010", "id,town,age\n010").encode(),
    "JSON": json.dumps([{**EXPECTED[0], "age": 25.5}, EXPECTED[1]]).encode(),
    "wrapped JSON": json.dumps({"version": 1, "people": EXPECTED}).encode(),
    "JSON lines": "\n".join(map(json.dumps, EXPECTED)).encode(),
    "JSON by id": json.dumps(
        {row["id"]: {"town": row["town"], "age": row["age"]} for row in EXPECTED}
    ).encode(),
}


def read(tmp_path, data, **arguments):
    (tmp_path / "table.txt").write_bytes(data if isinstance(data, bytes) else data.encode())
    return read_table(tmp_path / "table.txt", **arguments)


@pytest.mark.parametrize("form", SAVED)
def test_a_table_as_people_save_it_equals_the_clean_one(tmp_path, form):
    assert read(tmp_path, SAVED[form]).rows == EXPECTED


@pytest.mark.parametrize("extension", ["xlsx", "ods", "xls"])
def test_workbooks(tmp_path, extension):
    cells = [["A title", None, None, None], [None] * 4, *([None, *row] for row in GRID)]
    cells[3][3] = 25.5
    path = tmp_path / f"table.{extension}"
    if extension == "xls":
        sheet = (book := xlwt.Workbook()).add_sheet("people")
        for r, row in enumerate(cells):
            for c, cell in enumerate(row):
                sheet.write(r, c, cell)
        book.save(path)
    else:
        pd.DataFrame(cells).to_excel(path, header=False, index=False)
    table = read_table(path)
    assert (table.rows, list(table.lines)) == (EXPECTED, [4, 5])


def test_several_sheets_need_a_choice(tmp_path):
    book = openpyxl.Workbook()
    for name in ("EEG", "MEG"):
        sheet = book.create_sheet(name)
        sheet.append(["id"])
        sheet.append([name])
    book.save(path := tmp_path / "a.xlsx")
    with pytest.raises(BidsforgeError, match="several sheets: EEG, MEG"):
        read_table(path)
    assert read_table(path, sheet="meg").rows == [{"id": "MEG"}]
    book["EEG"]["A1"] = "Read me"
    book.save(path)
    assert read_table(path, expect=["ID"]).rows == [{"id": "MEG"}]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ("", "The table is empty"),
        ("id,town\n1,Москва\n".encode("cp1251"), "neither UTF-8 nor Windows-1252"),
        (b"id,town\n1,K\xc3\xb6ln\n2,S\xc3\xa3o \xff\n", "stray byte on line 3"),
        ("id,age,age\n1,2,3\n", "'age' appears twice"),
        ("id,age\n1,2\n2,25,5\n3,4\n", r":3: This row has more cells"),
        ('id,age\n1,"2\n2,3\n', r":2: The row cannot be read"),
        (b"PK\x03\x04junk", "workbook is damaged"),
        ("[" * 100_000, "nested too deeply"),
        ('[{"a":' + '{"a":' * 20 + "1" + "}" * 21 + "]", "levels of nesting"),
    ],
    ids=lambda value: repr(value)[:20],
)
def test_what_cannot_be_read_names_its_cause(tmp_path, data, message):
    with pytest.raises(BidsforgeError, match=message):
        read(tmp_path, data)


@pytest.mark.parametrize("cell", ["1,234.5", "1 234.5", "1.234,5", "1 234,5", "１２３４.５"])
def test_grouped_and_full_width_digits(tmp_path, cell):
    assert read(tmp_path, f"id\tx\n1\t{cell}\n").numbers("x") == [1234.5]


def test_a_stated_encoding_is_used(tmp_path):
    assert read(tmp_path, "id,town\n1,Москва\n".encode("cp1251"), encoding="cp1251").texts(
        "Town"
    ) == ["Москва"]


def test_a_comma_that_could_mark_thousands_is_not_guessed(tmp_path):
    with pytest.raises(BidsforgeError, match=r":2 \(column time\): .*decimals or thousands"):
        read(tmp_path, "id\ttime\n1\t1,234\n").numbers("time")


def test_inflated_workbooks_are_refused(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1000000"] = 1
    book.save(tmp_path / "far.xlsx")
    with (
        zipfile.ZipFile(
            tmp_path / "big.xlsx", "w", zipfile.ZIP_DEFLATED, compresslevel=1
        ) as archive,
        archive.open("x", "w") as member,
    ):
        for _ in range(520):
            member.write(bytes(2**20))
    for name in ("far.xlsx", "big.xlsx"):
        with pytest.raises(BidsforgeError, match="past the limit"):
            read_table(tmp_path / name)

"""Station files as people save them, and the same table back."""

import csv
import gzip
import random
import zipfile
from collections import Counter

import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_allclose

from harmonica_polyprism.io.tables import stations as module
from harmonica_polyprism.io.tables import table
from harmonica_polyprism.io.tables import workbook as table_workbook
from harmonica_polyprism.io.tables.stations import read_stations, write_stations

CLEAN = """\
name,longitude,latitude,height,gravity
Höhe,10.5,45.25,1203.5,980312.45
B2,-10.75,45.5,987.125,980360.1
007,10.25,-45.75,15,980655
"""
VALUES = [
    [10.5, -10.75, 10.25],
    [45.25, 45.5, -45.75],
    [1203.5, 987.125, 15],
    [980312.45, 980360.1, 980655],
]
HEADER, BODY = CLEAN.split("\n", 1)
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
POSITIONS = {"longitude": "2", "latitude": "3", "height": "4", "gravity": "5"}
ADDED = {"effect": [1.5, np.nan, -2.25], "flags": ["ok", "bad_row", "ok"]}
SAVED = {
    "clean": CLEAN.encode(),
    "mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "unmarked utf-16": CLEAN.encode("utf-16-be"),
    "windows": EUROPEAN.replace("\n", "\r\n").encode("cp1252"),
    "old mac": CLEAN.replace("\n", "\r").encode(),
    "spaces": CLEAN.replace(",", "   ").replace("height", "height (m)").encode(),
    "spaces and commas": EUROPEAN.replace(";", " ").encode(),
    "quoted commas": ('"' + EUROPEAN.replace(";", '","').replace("\n", '"\n"')[:-1]).encode(),
    "thousands": EUROPEAN.replace("980", "980.").replace("1203", "1 203").encode(),
    "title": f'"Alps" survey, 2024\n\n{HEADER}\n,,,,\n# day 1\n{BODY}\n\n'.encode(),
    "names": f"ID, LON_DD ,Lat (°N),Elevation [m a.s.l.],ObservedGravity\n{BODY}".encode(),
    "units": f"{HEADER}\n,deg,deg,m,mGal\n{BODY}".encode(),
    "no units": f"{HEADER}\n,-,-,-,-\n{BODY}".encode(),
    "angles": CLEAN.replace("-10.75", "10°45'W").replace("-45.75", "−45.75").encode(),
    "wide digits": CLEAN.replace("10.5", "１０．５").encode(),
    "two lines": CLEAN.replace("B2", '"B,\n2"').encode(),
    "ditto marks": CLEAN.replace("B2", '"').replace("007", '"').encode(),
}


@pytest.fixture
def read(tmp_path):
    def read(content, *args, **keywords):
        path = tmp_path / "stations"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_stations(path, *args, **keywords)

    return read


def workbook(tmp_path, edit=lambda book: None):
    book = openpyxl.Workbook()
    book.active.append(["Survey"])
    book.active.append(HEADER.split(","))
    for row in zip(["Höhe", "B2", "007"], *VALUES, strict=True):
        book.active.append(row)
    edit(book)
    book.save(tmp_path / "book.xlsx")
    return (tmp_path / "book.xlsx").read_bytes()


@pytest.mark.parametrize("name", SAVED)
def test_each_dialect_gives_the_clean_values_and_its_own_lines_back(read, tmp_path, name):
    stations = read(SAVED[name])
    assert_allclose(list(stations.values.values()), VALUES, rtol=1e-14)
    assert write_stations(stations, ADDED, tmp_path / "out") == 0
    written = (tmp_path / "out").read_bytes()
    assert written[:2] == SAVED[name][:2]
    before, after = (c.decode(stations.table.encoding).splitlines() for c in (SAVED[name], written))
    assert all(new.startswith(old) for old, new in zip(before, after, strict=True))
    again = read(written, {"height": "effect"})
    assert_allclose(again.values["height"], ADDED["effect"])


def test_added_numbers_are_in_the_files_dialect(read, tmp_path):
    write_stations(read(SAVED["windows"]), ADDED, tmp_path / "out")
    line = (tmp_path / "out").read_bytes().split(b"\r\n")[1]
    assert line == b"H\xf6he;10,5;45,25;1203,5;980312,45;1,5000;ok"


@pytest.mark.parametrize("above", ["", "A survey\n", "a,b,c,d,e\n"])
def test_positions(read, above):
    stations = read(above + BODY, POSITIONS)
    assert_allclose(list(stations.values.values()), VALUES)
    assert (stations.layout.header is not None) == above.startswith("a,")


@pytest.mark.parametrize("header", ["x,y,Elev_ft,g (m/s²)", "x,y,z,g\nm,m,feet,m/s2"])
def test_stated_units_are_converted(read, header):
    values = read(f"{header}\n5,6,1000,9.8\n").values
    assert_allclose([values["height"], values["gravity"]], [[304.8], [980_000]])


def test_an_ambiguous_number_needs_the_decimal_sign(read):
    content = "x;y;z\n5000;6000;1,234\n"
    with pytest.raises(ValueError, match=r"line 2 .* '1,234' could be 1234 or 1.234.*--decimal"):
        read(content)
    assert [read(content, decimal=sign).values["height"][0] for sign in ".,"] == [1234, 1.234]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        (HEADER, "no stations"),
        (BODY.replace("Höhe", "A1"), "--longitude-column --latitude-column --height-column"),
        (CLEAN.replace("name", "elev"), r"'elev' \(column 1\) and 'height' \(column 4\)"),
        ("lon,lat,h\n27.9,120.5,100\n", "seem swapped"),
        ("lon,lat,h\n10,5,45,25,100\n", "line 2, there are 5 cells in place of 3.*decimal comma"),
        ("lon,lat,h,gravity\n10,45,100,3412.5\n", "about 3412.5 mGal.*--gravity-column none"),
        (gzip.compress(CLEAN.encode())[:-9], "compressed"),
        (b"\xd0\xcf\x11\xe0", "old .xls"),
        (b"PK\x03\x04 cut", "as an Excel workbook"),
    ],
)
def test_refusals_name_the_cause(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("X,10,45,n/a,980000", "height 'n/a' is not a number"),
        ("X,10,,5,980000", "latitude is empty"),
        ("#N/A,10,95,5,980000", "latitude '95' is not from -90 to 90"),
        ("X,10,45,-9999,980000", "marker for no data"),
        ("X,10,45,5,5,980000", "6 cells in place of 5"),
        ("Mean,10,45,5,980000", "summary of other rows"),
    ],
)
def test_a_bad_row_is_kept_with_its_line_number(read, row, message):
    stations = read(SAVED["two lines"] + f"\n{row}\n".encode())
    assert stations.usable.tolist() == [True, True, True, False]
    assert message in stations.problems[3]
    assert stations.line(3) == 7


def test_a_missing_cell_between_spaces_does_not_shift_the_others(read):
    stations = read("lon lat height error\n10 45 100 2\n10 45 2\n")
    assert stations.usable.tolist() == [True, False]


@pytest.mark.parametrize("text", ["=1+1", "+A1", "-2+3", "@SUM(A1)", " =A1", '=T("a,b")'])
def test_text_never_becomes_a_formula(read, tmp_path, text):
    stations = read(CLEAN.replace("B2", '"' + text.replace('"', '""') + '"'))
    assert write_stations(stations, ADDED, tmp_path / "out.csv") == 1
    row = list(csv.reader((tmp_path / "out.csv").read_text("utf-8").splitlines()))[2]
    assert row[:2] == [text.replace(text.strip(), "'" + text.strip()), "-10.75"]
    write_stations(stations, ADDED, tmp_path / "out.xlsx")
    page = openpyxl.load_workbook(tmp_path / "out.xlsx").active
    assert (page["A3"].value, page["A3"].data_type) == (text, "s")
    assert (page["B3"].value, page["A4"].value) == (-10.75, "007")


def test_a_workbook_keeps_its_cells_styles_and_sheets(read, tmp_path):
    def edit(book):
        book.active["A4"], book.active["A4"].data_type = "=text", "s"
        book.active["B3"].number_format = "0.000"
        book.create_sheet("notes", 0)["A1"] = "rain"

    stations = read(workbook(tmp_path, edit))
    assert_allclose(list(stations.values.values()), VALUES)
    write_stations(stations, ADDED, tmp_path / "out.xlsx")
    book = openpyxl.load_workbook(tmp_path / "out.xlsx")
    page = book["Sheet"]
    assert [cell.value for cell in page["F"]] == [None, "effect", 1.5, None, -2.25]
    assert (page["A4"].data_type, page["B3"].number_format) == ("s", "0.000")
    assert book["notes"]["A1"].value == "rain"
    write_stations(stations, ADDED, tmp_path / "out.csv")
    assert "\n'=text,-10.75,45.5,987.125,980360.1,,bad_row\n" in (tmp_path / "out.csv").read_text()


def test_two_sheets_of_stations_need_a_choice(read, tmp_path):
    content = workbook(tmp_path, lambda book: book.copy_worksheet(book.active))
    with pytest.raises(ValueError, match="--sheet"):
        read(content)
    assert read(content, sheet="Sheet Copy").table.sheet == "Sheet Copy"


@pytest.mark.parametrize(
    ("owner", "limit", "value"),
    [
        (module, "MAX_BYTES", 100),
        (table, "MAX_ROWS", 3),
        (table, "MAX_COLUMNS", 4),
        (table, "MAX_CELLS", 19),
    ],
)
def test_limits(read, monkeypatch, owner, limit, value):
    monkeypatch.setattr(owner, limit, value)
    with pytest.raises(ValueError, match=f"limit.* {value} "):
        read(CLEAN)


def rewritten(tmp_path, change):
    """The workbook, with its sheet's XML changed."""
    workbook(tmp_path)
    target = tmp_path / "changed.xlsx"
    with (
        zipfile.ZipFile(tmp_path / "book.xlsx") as old,
        zipfile.ZipFile(target, "w", zipfile.ZIP_DEFLATED) as new,
    ):
        for name in old.namelist():
            new.writestr(name, change(old.read(name)) if "sheet1" in name else old.read(name))
    return target.read_bytes()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (b"<sheetData>", b" " * 2_000_000 + b"<sheetData>", "unpacks to 2,0"),
        (b"</sheetData>", b'</sheetData><mergeCell ref="A9:XFD1048576"/>', "merges or links"),
        (b"<worksheet", b'<!DOCTYPE a [<!ENTITY b "c">]><worksheet', "entities"),
        (b'<row r="5"', b'<row r="2000000000"', "too large at line 1,001"),
    ],
    ids=["padding", "merge", "entity", "far row"],
)
def test_small_workbooks_that_expand_hugely(read, tmp_path, monkeypatch, old, new, message):
    monkeypatch.setattr(table_workbook, "MAX_UNPACKED_BYTES", 1_000_000)
    monkeypatch.setattr(table, "MAX_ROWS", 1000)
    with pytest.raises(ValueError, match=message):
        read(rewritten(tmp_path, lambda xml: xml.replace(old, new)))


def damage(content, generator):
    pieces = [b"", b"", b'"', b",", b";", b"\n", b"\r", b"\0", b" ", b"=", b"-", b"e999", b"\xff"]
    for _ in range(generator.randint(1, 4)):
        start = generator.randrange(len(content) + 1)
        stop = start + generator.choice([0, 0, 1, 1, 2, 20, len(content) // 2])
        piece = generator.choice([*pieces, generator.randbytes(2), content[start:stop] * 2])
        content = content[:start] + piece + content[stop:]
    return content


def test_damaged_files_give_a_result_or_a_clear_error(read, tmp_path):
    generator, outcomes, book = random.Random(2024), Counter(), workbook(tmp_path)
    contents = [damage(content, generator) for content in list(SAVED.values()) * 60]
    contents += [damage(book, generator) for _ in range(40)]
    contents += [rewritten(tmp_path, lambda xml: damage(xml, generator)) for _ in range(40)]
    for content in contents:
        try:
            stations = read(content, generator.choice([None, None, POSITIONS]))
        except ValueError as error:
            # Our own messages name the file; one that leaks from a library does not.
            outcomes["error" if str(tmp_path) in str(error) else repr((error, content))] += 1
            continue
        outcomes["result"] += 1
        assert set(np.flatnonzero(~stations.usable)) <= set(stations.problems), content
        output = tmp_path / ("out.xlsx" if stations.table.sheet else "out.csv")
        write_stations(stations, {"mark": ["MARK"] * len(stations.rows)}, output)
        if not stations.table.sheet:
            written = output.read_bytes().decode(stations.table.encoding)
            assert written.count("MARK") == len(stations.rows), content
    assert set(outcomes) == {"error", "result"}
    assert min(outcomes.values()) > 200

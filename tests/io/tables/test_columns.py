"""Headers, units and layouts of station tables, as surveys and instruments write them."""

import openpyxl
import pytest
from numpy import nan
from numpy.testing import assert_allclose

from harmonica_polyprism.io.tables.stations import read_stations, write_stations

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

CG5 = """\
/\tCG-5 SURVEY
/\tLONG:\t9.0000000 E
/\tLAT:\t46.0000000 N
Line\t   0.000S
/-------LAT--------LONG-----ALT.------GRAV.---SD.--TILTX-----TIME
/\tNote:   \tP1
46.0001000  9.0001000  700.0000   5000.101 0.010   -1.0  10:01:00
Line\t   1.000S
/-------LAT--------LONG-----ALT.------GRAV.---SD.--TILTX-----TIME
46.0002000  9.0002000  690.0000   5000.102 0.010   -1.0  10:02:00
"""
CG6 = """\
/\t\tCG-6 Survey
/Station\tCorrGrav\tX\tY\tLatUser\tLonUser\tElevUser\tLatGPS\tLonGPS\tElevGPS
P1\t3000.11\t0.5\t1.0\t46.0001\t9.0001\t700.0\t--\t--\t--
P2\t3000.12\t0.5\t1.0\t46.0002\t9.0002\t690.0\t--\t--\t--
"""
GEOSOFT = """\
/ XYZ EXPORT [03/01/2023]
/  Station  Longitude  Latitude  Elevation  Gravity
/========= ========== ========= ========== ========
/
Line 10
 1 9.000 46.000 700.0 980500.1
 2 9.001 46.001 695.0 *
Tie 20
 3 9.002 46.002 690.0 980502.3
"""
FIXED = """\
1-001-00  Upper Field, church     46.0010  9.0010  700.120 980500.10
1-002-00  Mill 2                  46.0020  9.0020  690.300
1-003-00                          46.0030  9.0030   80.000 980504.00
"""
FIXED_HEADER = "id        place name              lat      lon    height m   gravity\n"
FIXED_POSITIONS = {"latitude": "3", "longitude": "4", "height": "5", "gravity": "6"}
DMS = [-(9 + 6 / 60 + 18 / 3600), -(33 + 30 / 60 + 36 / 3600)]


@pytest.fixture
def read(tmp_path):
    def read(text, *args, **keywords):
        (tmp_path / "in.txt").write_text(text, "utf-8")
        return read_stations(tmp_path / "in.txt", *args, **keywords)

    return read


def first(stations):
    return [column[0] for column in stations.values.values()]


def book(tmp_path, **sheets):
    workbook = openpyxl.Workbook()
    for name, rows in sheets.items():
        page = workbook.create_sheet(name)
        for row in rows:
            page.append(row)
    workbook.save(tmp_path / "book.xlsx")
    return tmp_path / "book.xlsx"


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("lat_deg,lat_min,lon_deg,lon_min", "-33,30.6,-9,6.3"),
        ("lat_deg,lon_deg,lat_min,lon_min", "-33,-9,-30.6,-6.3"),
        ("LATD,LATM,LATS,LATH,LOND,LONM,LONS,LONH", "33,30,36,S,9,6,18,W"),
        ("lat_d,lat_m,lat_s,lon_d,lon_m,lon_s", "-33,30,36,-9,6,18"),
        ("LatDeg,LatMin,LatSec,N/S,LongDeg,LongMin,LongSec,E/W", "33,30,36,s,9,6,18,West"),
        ("hem,lat,min,sec,hem,lon,min,sec", "S,33,30,36,W,9,6,18"),
        ("Lat (°),Lat ('),Lat (″),Lon (°),Lon ('),Lon (″)", "-33,30,36,-9,6,18"),
        ("Latitude,,,Longitude,,,z\ndeg,min,sec,deg,min,sec", "-33,30,36,-9,6,18"),
        ("lat_deg,lat_min,lon_deg,lon_min,z\n-,min,-,min", "-33,30.6,-9,6.3"),
        ("lat,lat_min (arcmin),lon,lon_min (')", "-33,30.6,-9,6.3"),
        ("lat,hemisphere (N/S),lon,hemisphere (E/W)", "33.51,S,9.105,W"),
        ("lat,lat_dir,lon,lon_dir", "33.51,S,9.105,W"),
        ("lat,,lon,", "33.51,S,9.105,W"),
        ("Latitude (S),Longitude (°W)", "33.51,9.105"),
        ("lat,lat_min,lon,lon_min", "-33.51,30.6,-9.105,6.3"),
    ],
)
def test_the_parts_of_an_angle_are_added_up(read, header, row):
    unit = "m" if "\n" in header else "z"
    assert_allclose(first(read(f"{header},{unit}\n{row},70\n")), [*DMS, 70])


def test_minus_zero_degrees_and_bad_parts(read):
    rows = "-0,30,,9,6,1\n5,75,N,9,6,1\n5,,N,9,6,1\n5,6,?,9,6,1\n5,6,N,9,6,1\n"
    stations = read("lat,lat_min,ns,lon,lon_min,z\n" + rows, {"latitude": "lat"})
    assert_allclose(stations.values["latitude"], [-0.5, nan, nan, nan, 5.1])
    assert "'75'" in stations.problems[1]


def test_minutes_that_have_no_name_draw_a_warning(read):
    with pytest.warns(UserWarning, match="could be minutes"):
        read("53 6.5 9 6.25 70\n", {"latitude": "1", "longitude": "3", "height": "5"})


@pytest.mark.parametrize(
    ("name", "metres"),
    [
        ("HT (dm)", 0.1),
        ("height_decimetres", 0.1),
        ("ElevFt", 0.3048),
        ("Hft", 0.3048),
        ("height in feet", 0.3048),
        ("Elevation [US survey ft]", 1200 / 3937),
        ("elev_ftUS", 1200 / 3937),
        ("elev (ft US)", 1200 / 3937),
        ("z (yd)", 0.9144),
        ("height (fathoms)", 1.8288),
        ("NAVD88_ft", 0.3048),
        ("height (NAVD88)", 1),
        ("Elevation (m a.s.l.)", 1),
    ],
)
@pytest.mark.parametrize("chosen", [{}, {"height": "3"}])
def test_units_of_height(read, name, metres, chosen):
    assert first(read(f"lon,lat,{name}\n9.5,46.5,220\n", chosen))[2] == pytest.approx(
        220 * metres, 1e-12
    )


@pytest.mark.parametrize(
    ("header", "unit"),
    [
        ("lon,lat,height (furlongs)", "furlongs"),
        ("lon,lat,height_varas", "varas"),
        ("lon,lat,height [in]", "in"),
        ("lon,lat,height (hm)", "hm"),
        ("lon,lat,height\ndeg,deg,cubit", "cubit"),
        ("lon (rad),lat (rad),height", "rad"),
    ],
)
def test_an_unknown_unit_is_named(read, header, unit):
    with pytest.raises(ValueError, match=f"is in '{unit}', which is no known unit"):
        read(f"{header}\n0.5,0.7,220\n")


def test_a_remark_in_brackets_is_not_refused(read):
    with pytest.warns(UserWarning, match="levelled"):
        assert first(read("lon,lat,H (levelled)\n9.5,46.5,220\n", {"height": "3"}))[2] == 220


@pytest.mark.parametrize(
    ("names", "cells"),
    [
        ("OBS (mgal)", "981330.1"),
        ("reading", "981330.1"),
        ("a (m/s2)", "9.813301"),
        ("g_IGSN71", "981330.1"),
        ("g (nm/s²)", "9813301000"),
        ("normal (mGal),FAA (mGal),serial,OBS", "981300.2,12.5,980001,981330.1"),
        ("gravity,OBS", ",981330.1"),
    ],
)
def test_gravity_is_found_by_unit_and_value(read, names, cells):
    assert first(read(f"lon,lat,z,{names}\n9.1,53.1,22,{cells}\n"))[3] == pytest.approx(
        981330.1, 1e-12
    )


@pytest.mark.parametrize("name", ["normal_gravity_mgal", "theoretical", "base gravity", "northing"])
def test_what_only_looks_like_observed_gravity_is_left(read, name):
    assert "gravity" not in read(f"lon,lat,z,{name}\n9.1,53.1,22,981330.1\n").values


def test_two_columns_that_could_be_gravity_are_listed(read):
    with pytest.warns(UserWarning, match="--gravity-column old or --gravity-column new"):
        assert len(read("lon,lat,z,old,new\n9.1,53.1,22,981330.1,981316.3\n").values) == 3


@pytest.mark.parametrize(
    "header", ["NAD83_E,NAD83_N,NAVD88", "MGA94 East,MGA94 North,AHD", "X_coord,Y_coord,Z_coord"]
)
def test_names_with_datums(read, header):
    assert first(read(f"{header}\n600000,4800000,1400.5\n")) == [600000, 4800000, 1400.5]


def test_a_height_is_found_by_its_unit_with_a_warning(read):
    with pytest.warns(UserWarning, match='--height-column "Kote \\(m\\)"'):
        assert first(read("lon,lat,antenna (m),Kote (m)\n9.1,53.1,2,22\n"))[2] == 22


def test_an_error_lists_the_likely_columns(read):
    with pytest.raises(ValueError, match=r"Likely: --height-column MSNM$"):
        read("name,lon,lat,MSNM,OBS\nA,9.1,53.1,22,981330.1\n")


@pytest.mark.parametrize(
    ("text", "name"), [(CG5, "GRAV."), (CG6, "CorrGrav"), (CG6.replace("--", "0.0"), "CorrGrav")]
)
def test_files_of_gravimeters(read, text, name):
    with pytest.warns(UserWarning, match=f"'{name}' is about .* relative gravity"):
        stations = read(text)
    assert_allclose(
        list(stations.values.values()), [[9.0001, 9.0002], [46.0001, 46.0002], [700, 690]]
    )
    with pytest.raises(ValueError, match="relative gravity"):
        read(text, {"gravity": name})


def test_a_receivers_fix_comes_before_a_typed_position(read):
    assert first(read(CG6.replace("--", "5.5"), {"gravity": "none"})) == [5.5] * 3


@pytest.mark.parametrize("text", [CG5, CG6, GEOSOFT, FIXED_HEADER + FIXED])
def test_other_lines_pass_through_and_the_result_reads_again(read, tmp_path, text):
    stations = read(text, {"gravity": "none"})
    assert stations.usable.all()
    added = [1.5, 2.5, 3.5][: len(stations.rows)]
    assert write_stations(stations, {"effect": added}, tmp_path / "out") == 0
    written = (tmp_path / "out").read_text()
    pairs = list(zip(text.splitlines(), written.splitlines(), strict=True))
    assert all(new.startswith(old) for old, new in pairs)
    assert sum(new != old for old, new in pairs) == len(added) + 1
    assert_allclose(read(written, {"height": "effect", "gravity": "none"}).values["height"], added)


@pytest.mark.parametrize(("header", "chosen"), [("", FIXED_POSITIONS), (FIXED_HEADER, {})])
def test_fixed_width(read, header, chosen):
    values = read(header + FIXED, chosen).values
    assert_allclose(values["latitude"], [46.001, 46.002, 46.003])
    assert_allclose(values["height"], [700.12, 690.3, 80])
    assert_allclose(values["gravity"], [980500.1, nan, 980504])


def test_names_that_share_the_place_of_a_space(read):
    text = "Upper Field  46.1  9.1  700\nMill         46.2  9.2  690\n"
    stations = read(text, {"latitude": "2", "longitude": "3", "height": "4"})
    assert_allclose(stations.values["height"], [700, 690])


def test_a_column_that_is_not_used_comes_back_as_typed(read, tmp_path):
    names = ["0012.10", "12.1", "12E3", "1 200"]
    rows = "".join(f"{name},9.50,46.0,700,{n}.5,1.{n}0\n" for n, name in enumerate(names))
    write_stations(read("id,lon,lat,z,sd,code\n" + rows), {"a": [0] * 4}, tmp_path / "out.xlsx")
    written = list(openpyxl.load_workbook(tmp_path / "out.xlsx").active.values)[1:]
    assert written == [(name, 9.5, 46, 700, n + 0.5, f"1.{n}0", 0) for n, name in enumerate(names)]


SIDE_BY_SIDE = [
    ["LATITUDE", "LONGITUDE", "MSNM", None, "BASE", "GRAV_mGal"],
    [46.5, 9.5, 700, None, "B1", 980610],
    [None, None, None, None, "B2", 980620],
]


def test_an_empty_column_ends_the_table_unless_a_column_is_named(tmp_path):
    path = book(tmp_path, GPS=SIDE_BY_SIDE)
    with pytest.warns(UserWarning, match="--gravity-column GRAV_mGal"):
        stations = read_stations(path, {"height": "MSNM"})
    assert_allclose(list(stations.values.values()), [[9.5], [46.5], [700]])
    assert first(read_stations(path, {"height": "MSNM", "gravity": "GRAV_mGal"}))[3] == 980610


def test_a_side_table_on_the_left_lends_no_column(read):
    assert first(read("base,height,,lon,lat,z\nB,5,,9.5,46.5,700\n")) == [9.5, 46.5, 700]


def test_the_error_names_the_sheet_that_came_nearest(tmp_path):
    path = book(tmp_path, day1=[["STATION", "GRAV"]] + [["G1", 3000.1]] * 9, GPS=SIDE_BY_SIDE)
    with pytest.raises(
        ValueError, match=r"sheet 'GPS'.* no column for height.*--height-column MSNM"
    ):
        read_stations(path)

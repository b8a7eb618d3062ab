import re

import pytest

from embcal_core.errors import EmbcalError
from embcal_core.files.text import parse_number
from embcal_core.formats.measurements_csv import read_measurements, write_observations
from embcal_core.measurements import BoardPoint, Observation
from embcal_core.rig import CameraSpec, ProjectorSpec, Rig

RIG = Rig((ProjectorSpec("left", (1280, 800)),), (CameraSpec("cam0", (0, 0, 0), (1152, 648), 102),))
CSV = """\
pose,camera,projector,cam_u,cam_v,proj_u,proj_v
first,cam0,left,10.5,20.25,1000.125,7
second,cam0,left,11.5,21.25,101.125,8
"""
CLEAN = [
    Observation("first", "cam0", "left", (10.5, 20.25), (1000.125, 7)),
    Observation("second", "cam0", "left", (11.5, 21.25), (101.125, 8)),
]
HEADER, FIRST, SECOND = CSV.splitlines(keepends=True)
EUROPEAN = CSV.replace(",", ";").replace(".", ",")


def read(tmp_path, content):
    (tmp_path / "seen.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_measurements(tmp_path / "seen.csv", RIG)


SAVED_AS = {
    "clean": CSV,
    "byte-order mark and crlf": CSV.replace("\n", "\r\n").encode("utf-8-sig"),
    "unicode text": CSV.replace(",", "\t").encode("utf-16"),
    "semicolons and decimal commas": EUROPEAN,
    "thousands": "sep=;\n" + EUROPEAN.replace("1000,125", "1.000,125"),
    "quoted decimal commas": re.sub(r"(\d+)\.(\d+)", r'"\1,\2"', CSV),
    "letter case": HEADER.upper().replace("_", " ") + (FIRST + SECOND).replace("cam0,left", " Cam0, LEFT "),
    "title and blank rows": "Stage, Monday,,,,,\n\n" + HEADER + ",,,,,,\n" + FIRST + "\n" + SECOND + "\n\n",
    "two files joined": HEADER + FIRST + CSV,
    "more columns": CSV.replace("\n", ",note\n"),
}


@pytest.mark.parametrize("way", SAVED_AS)
def test_as_people_save_it(tmp_path, way):
    assert read(tmp_path, SAVED_AS[way]) == CLEAN


def test_points_are_told_by_their_header(tmp_path):
    content = "proj_v,proj_u,board_y_mm,board_x_mm,projector,pose\n1,2,3,4,left,0\n"
    assert read(tmp_path, content) == [BoardPoint("0", "left", (4, 3), (2, 1))]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CSV.replace("21.25", "NaN"), "line 3: cam_v is 'NaN', not a finite number"),
        (CSV.replace("21.25", "2e125"), "line 3: cam_v is 2e125, beyond the limit"),
        (CSV.replace(",8", ""), "line 3: proj_v is empty"),
        (CSV.replace("second,cam0,left", "second,cam0,lfet"), "line 3: the rig has no projector 'lfet'. Did you mean"),
        (CSV.replace("second", "first"), "line 3: a second row for first, cam0, left"),
        (CSV.replace("proj_v", "proj_y"), "line 1: the header lacks proj_v"),
        (CSV.replace(".", ","), "line 2: 10 values under 7 columns"),
        (EUROPEAN.replace(";8", ";1.234"), "line 3: proj_v is '1.234', which may be thousands"),
        (HEADER, "no rows under the header"),
        ("", "no header found"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a text file"),
    ],
    ids=lambda value: str(value)[-24:],
)
def test_mistakes_are_named_with_their_place(tmp_path, content, message):
    with pytest.raises(EmbcalError, match=r"seen\.csv.*" + re.escape(message)):
        read(tmp_path, content)


@pytest.mark.parametrize("pose", ["=1+1", "-left", "'quoted'", 'a, "b"; c', "#1", "Bühne"])
def test_a_pose_name_stays_text(tmp_path, pose):
    observations = [Observation(pose, "cam0", "left", (1.5, 2.5), (-0.25, 4.5), 0.01)]
    write_observations(tmp_path / "seen.csv", observations)
    assert (tmp_path / "seen.csv").read_text().splitlines()[1][0] not in "=-"
    assert read_measurements(tmp_path / "seen.csv", RIG) == observations


@pytest.mark.parametrize(
    ("text", "value"),
    [("1,5", 1.5), ("-1.234,5", -1234.5), ("1,234.5", 1234.5), ("1 234", 1234), ("1'234.5", 1234.5), ("1,5E-3", 0.0015)]
    + [(text, None) for text in ("inf", "1e999", "1_000", "1.2.3", "12 mm", "")],
)
def test_numbers(text, value):
    assert parse_number(text) == value

from dataclasses import replace

import numpy as np
import pytest
from support.solving import solved

from embcal_core.calibration import Residual, Verdict
from embcal_core.errors import EmbcalError
from embcal_core.formats.calibration_yaml import read_calibration, write_calibration

BARE = """version: 1
projectors:
  left:
    width: 1280
    height: 800
    K: [1500, 0, 640, 0, 1500, 820, 0, 0, 1]
    D: [0, 0, 0, 0, 0]
    position_m: [0, 0, 2]
    orientation_xyzw: [1, 0, 0, 0]
    rms_px: 0.1
"""


def test_everything_reads_back(tmp_path):
    written = solved("trio").calibration
    written = replace(
        written,
        verdicts=written.verdicts | {"no": Verdict("failed", "moved", "It moved: 3 px.", "Fix it.")},
        world_from_board=dict(zip(["a b", "A-B", "1", "null"], written.world_from_board.values(), strict=False)),
        notes=("A note: 'quoted' # and more",),
        dropped=(Residual("007", "", "left", (1.0, 2.0), (3.0, -4.0), "far off"),),
    )
    write_calibration(tmp_path / "calibration.yaml", written)
    read = read_calibration(tmp_path / "calibration.yaml")
    for key in ("method", "verdicts", "scale_source", "scale_sigma", "notes", "dropped"):
        assert getattr(read, key) == getattr(written, key)
    for name, pose in written.world_from_board.items():
        np.testing.assert_allclose(read.world_from_board[name].matrix, pose.matrix, atol=1e-12)
    for name, projector in written.projectors.items():
        np.testing.assert_allclose(read.projectors[name].project([0.2, 0.1, 0]), projector.project([0.2, 0.1, 0]))
        assert read.projectors[name].uncertainty.sigma == pytest.approx(projector.uncertainty.sigma, rel=0.01)
        np.testing.assert_allclose(
            read.projectors[name].uncertainty.image_px, projector.uncertainty.image_px, rtol=0.01
        )


def test_a_file_with_only_the_fixed_keys_opens_but_is_not_called_good(tmp_path):
    (tmp_path / "calibration.yaml").write_text(BARE)
    calibration = read_calibration(tmp_path / "calibration.yaml")
    np.testing.assert_allclose(calibration.projectors["left"].project([0.2, 0.1, 0]), [790, 745])
    assert calibration.verdicts["left"].grade == "weak"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("1500, 0, 640, 0, 1500, 820, 0, 0, 1", "1500, 0, 0, 0, 1500, 0, 640, 820, 1", "line 6.*no camera matrix"),
        ("[1, 0, 0, 0]", "[0, 0, 0, 0]", "line 9.*no rotation"),
        ("[0, 0, 2]", "[0, .nan, 2]", "not a finite number"),
        ("rms_px", "rms", "Did you mean 'rms_px'"),
        ("version: 1", "version: 1\nverdicts: {left: {grade: failed}}", "did not fail"),
    ],
)
def test_mistakes_are_named_with_their_line(tmp_path, old, new, message):
    (tmp_path / "calibration.yaml").write_text(BARE.replace(old, new))
    with pytest.raises(EmbcalError, match=message):
        read_calibration(tmp_path / "calibration.yaml")

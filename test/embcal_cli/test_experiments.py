import csv
import sys

import pytest

from embcal_cli.main import main
from embcal_core.files.images import read_image
from embcal_sim.experiments import EXPERIMENTS


def test_a_quick_run_plots_each_experiment_and_ranks_the_methods(tmp_path, capsys):
    pytest.importorskip("matplotlib")
    assert main(["experiments", "--quick", "--out", str(tmp_path)]) == 0
    assert capsys.readouterr().out.count("(simulated, quick run)") == len(EXPERIMENTS)
    assert all(read_image(tmp_path / f"{name}.png").std() > 10 for name in EXPERIMENTS)

    def column(experiment, name, **where):
        rows = csv.DictReader((tmp_path / f"{experiment}.csv").read_text().splitlines())
        values = [float(row[name]) for row in rows if all(row[key] == value for key, value in where.items())]
        assert values
        return values

    for sweep in (column("separation", "decoded")[::-1], column("incidence", "decoded", turn="up-down")):
        assert (sweep[0], sweep[-1]) == (1, 0)
    assert sum(column("separation", "wrong") + column("incidence", "wrong")) == 0

    limit = column("mtf", "mtf", method="one projector")
    assert limit[0] > 0.98 > 0.8 > limit[1]
    assert column("mtf", "mtf", method="compensated") == pytest.approx(limit, abs=0.02)
    assert column("mtf", "mtf", method="conventional") == pytest.approx(limit, abs=0.02)
    assert column("mtf", "mtf", method="uncompensated")[1] < 0.6 * limit[1]

    assert column("counts", "images", projectors="25", method="conventional") == [1100]
    assert max(column("counts", "images", method="lines")) <= 49

    worst = {method: max(column("accuracy", "volume_px", method=method)) for method in ("joint", "uncompensated")}
    assert worst["joint"] < 0.2 < 1 < worst["uncompensated"]

    assert column("sunlight", "aligned", projectors="2", method="conventional") == [0, 2]  # in the sun, and without
    assert column("sunlight", "aligned", projectors="2", method="compensated") == [2, 2]


def test_missing_matplotlib_is_named(tmp_path, capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    assert main(["experiments", "--out", str(tmp_path)]) == 1
    assert "pip install '.[plots]'" in capsys.readouterr().err


def test_earlier_plots_are_kept(tmp_path, capsys):
    pytest.importorskip("matplotlib")
    (tmp_path / "counts.png").write_text("mine")
    assert main(["experiments", "--only", "counts", "--out", str(tmp_path)]) == 1
    assert "--overwrite" in capsys.readouterr().err
    assert (tmp_path / "counts.png").read_text() == "mine"

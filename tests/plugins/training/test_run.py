import json

import numpy as np
import pytest

from kerr_ringdown.spectrum import learned
from kerr_ringdown.spectrum.modes import Mode
from kerr_ringdown_plugins.training import run
from kerr_ringdown_plugins.training.__main__ import main
from kerr_ringdown_plugins.training.pieces import goals


def assert_like_the_shipped_fits(mode, family):
    shipped = learned.family(mode)
    assert (family.lbars, family.zero_damped) == (shipped.lbars, shipped.zero_damped)
    reach = np.arcsin(0.999) * 2 / np.pi
    angles = np.linspace(-reach, reach, 2001)
    new = learned.Stack((mode,), (family.lbars,), (family,)).at_angles(angles)
    old = learned.stack((mode,), True).at_angles(angles)
    assert abs(new[:, 0] / old[:, 0] - 1).max() < 2 * goals(mode.n)[0]
    assert abs(new[:, 1:] - old[:, 1:]).max() < 2 * goals(mode.n)[1]


@pytest.mark.parametrize("mode", [Mode(3, 3, 1), Mode(5, 0, 2), Mode(6, 4, 5)])
def test_retraining_gives_the_shipped_values(mode):
    assert_like_the_shipped_fits(mode, run.train(mode))


def test_the_command_trains_resumes_and_keeps_what_is_there(tmp_path, capsys):
    outdir, cache = tmp_path / "fits", tmp_path / "cache"
    command = ["--outdir", str(outdir), "--cache", str(cache), "--jobs", "2", "--modes"]
    assert main([*command, "440", "7m40"]) == 0
    families = run.read_fits(outdir)
    assert list(families) == [(4, 4, 0), (7, 4, 0)]
    for mode, family in families.items():
        assert_like_the_shipped_fits(mode, family)
    written = [(outdir / name).read_bytes() for name in run.FILES]
    stamps = {path: path.stat().st_mtime_ns for path in cache.rglob("*.npy")}
    assert len(stamps) == 2

    assert main([*command, "440"]) == 1
    assert "--overwrite" in capsys.readouterr().err
    assert main([*command, "440", "--overwrite"]) == 0
    assert stamps == {path: path.stat().st_mtime_ns for path in cache.rglob("*.npy")}
    assert written == [(outdir / name).read_bytes() for name in run.FILES]


@pytest.mark.parametrize("label", ["820", "230", "twenty"])
def test_the_command_names_a_bad_mode(tmp_path, capsys, label):
    assert main(["--outdir", str(tmp_path / "fits"), "--modes", label]) == 1
    assert "error:" in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_damaged_or_newer_fits_are_refused(tmp_path):
    mode = Mode(2, 2, 0)
    run.write_fits({mode: learned.family(mode)}, tmp_path)
    index, coefficients = tmp_path / "index.json", tmp_path / "coefficients.npy"
    assert np.load(coefficients).size == json.loads(index.read_text())["coefficients"]
    coefficients.write_bytes(coefficients.read_bytes()[:-16])
    with pytest.raises(ValueError, match="cut short"):
        learned.Store(str(tmp_path))
    index.write_text('{"version": 2}')
    with pytest.raises(ValueError, match="format version 2"):
        learned.Store(str(tmp_path))
    index.write_text('{"vers')
    with pytest.raises(ValueError, match="not an index"):
        learned.Store(str(tmp_path))

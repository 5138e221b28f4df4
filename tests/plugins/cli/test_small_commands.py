import bilby
import numpy as np
import pytest

from kerr_ringdown_plugins.analysis import demo, load
from kerr_ringdown_plugins.cli import _COMMANDS, main


def test_modes(capsys):
    assert main(["modes", "--mass", "68", "--spin", "0.69", "--modes", "220,220x220"]) == 0
    rows = [line.split() for line in capsys.readouterr().out.splitlines()[1:]]
    # From Leaver's M·ω̃ = 0.52822079 + 0.08116229i.
    np.testing.assert_allclose(
        np.array([row[1:3] for row in rows], float), [[251.002, 4.12671], [502.004, 2.06336]], 1e-5
    )
    assert main(["modes", "--mass", "68", "--spin", "1.5"]) == 1
    assert "spin" in capsys.readouterr().err


def test_demo_recovers_its_truth(tmp_path, capsys, monkeypatch):
    # A smaller study, in this process.
    for name, value in {"starts": "14M", "modes": "220", "samples": 300}.items():
        monkeypatch.setitem(demo._STUDY, name, value)
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")
    assert main(["demo", "--outdir", str(tmp_path)]) == 0
    result = bilby.read_in_result(tmp_path / "result.json")
    for name, truth in result.injection_parameters.items():
        low, high = result.posterior[name].quantile([0.01, 0.99])
        assert low < truth < high < 1.5 * low
    assert "truth" in capsys.readouterr().out and len(list(tmp_path.glob("*.png"))) == 3
    study = load(tmp_path / "binary")
    low, median, high = study.summary["late"]["intervals"]["final_mass"]
    assert abs(median - study.truth["final_mass"]) < high - low < 40
    assert "<h1" in (study.folder / "report.html").read_text()
    assert main(["demo", "--outdir", str(tmp_path)]) == 1


@pytest.mark.parametrize("name", _COMMANDS)
def test_help(name, capsys):
    with pytest.raises(SystemExit) as stop:
        main([name, "--help"])
    assert stop.value.code == 0 and f"kerr-ringdown {name}" in capsys.readouterr().out

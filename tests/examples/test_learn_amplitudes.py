import runpy

import pytest

import kerr_ringdown as kr


def test_a_second_run_replaces_the_files_of_the_first(root, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("amplitudes.csv", "amplitude_220.json"):
        (tmp_path / name).write_text("earlier")
    runpy.run_path(str(root / "examples/learn_amplitudes.py"))["main"]([])
    assert kr.load_model("amplitude_220.json")(0.25) == pytest.approx(0.96, abs=0.03)
    assert (tmp_path / "amplitudes.csv").read_text().startswith("simulation,q,")

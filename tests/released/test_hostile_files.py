"""A result's file is data: nothing that it names is evaluated or imported."""

import contextlib
import json
import sys

import pytest

from kerr_ringdown_plugins.analysis import analyze, combine, load, report

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

CALL = {"__prior__": True, "__module__": "planted", "__name__": "Uniform", "kwargs": {}}
PRIORS = [
    "Uniform(minimum=40, maximum={print('evaluated'):140}[None])",
    "planted.Uniform(minimum=0, maximum=1)",
    CALL,
    {"__module__": "planted", "__name__": "Uniform"},
    {"__name__": "Uniform", "kwargs": {"minimum": 0, "maximum": CALL}},
    {"__name__": "ConditionalUniform", "kwargs": {"condition_func": "planted.Uniform"}},
    {"class": "planted.Uniform"},
]


@pytest.mark.parametrize("prior", PRIORS, ids=range(len(PRIORS)))
@pytest.mark.parametrize("place", ["priors", "meta_data", "settings"])
def test_opening_a_result_runs_nothing(root, tmp_path, monkeypatch, capsys, prior, place):
    (tmp_path / "planted.py").write_text("Uniform = None")
    monkeypatch.syspath_prepend(tmp_path)
    content = json.loads((root / "tests/released/stored/analysis/result.json").read_text())
    settings = content["meta_data"]["kerr_ringdown"]["settings"]
    target = settings.setdefault("priors", {}) if place == "settings" else content[place]
    target["final_spin"] = prior
    path = tmp_path / "result.json"
    path.write_text(json.dumps(content))

    if place == "priors":
        with pytest.raises(ValueError, match="not a whole result"):
            load(path)
    for verb in (
        lambda: load(path),
        lambda: combine([path, path], parameters="final_spin"),
        lambda: analyze(config=path),
        lambda: place == "priors" and report(path, tmp_path / "page"),
    ):
        with contextlib.suppress(ValueError, OSError):
            verb()
    assert "planted" not in sys.modules
    assert "evaluated" not in capsys.readouterr().out

"""What release 0.1.0 promised, checked through its public names alone.

`numbers.json` and `stored/` were written by that release. To pin more, run the new test on that
release with KERR_RINGDOWN_RECORD=1: it adds what is missing, and never replaces anything.
"""

import hashlib
import json
import os
from pathlib import Path

import numpy as np
import pytest

from kerr_ringdown_plugins.cli import main

HERE = Path(__file__).parent
RECORDING = bool(os.environ.get("KERR_RINGDOWN_RECORD"))
START, SECONDS, RATE = 1400000000, 32, 4096
SKY = {"t0": 1400000016.25, "ra": 1.95, "dec": -1.27}
# Every sample of the simulated strain is a whole multiple of this.
QUANTUM = 2.0**-80
# Stands in `stored/` for the folder in which the release ran.
NEUTRAL = "/FOLDER"
# The release's defaults.
THEN = """modes = 220
sample_rate = 2048
duration = 0.2
f_min = 20
first_sample = nearest
psd_windows = all
mass_range = 30 200
spin_range = 0 0.99
amplitude_scale_max = 5e-20
"""
QUARTILES = np.array([0.25, 0.5, 0.75])


def _plain(value):
    """The value as JSON holds it, with a complex number as its two parts."""
    if isinstance(value, dict):
        return {str(key): _plain(each) for key, each in value.items()}
    if isinstance(value, (np.ndarray, np.generic)):
        return _plain(value.tolist())
    if isinstance(value, (list, tuple)):
        return [_plain(each) for each in value]
    return [value.real, value.imag] if isinstance(value, complex) else value


def _compare(now, then, rtol, atol, where):
    """A mapping may have gained keys. An array's `rtol` is of its largest entry."""
    if isinstance(then, dict):
        assert then.keys() <= now.keys(), where
        for key in then:
            _compare(now[key], then[key], rtol, atol, f"{where}: {key}")
    elif isinstance(then, list) and any(isinstance(each, dict) for each in then):
        _compare(dict(enumerate(now)), dict(enumerate(then)), rtol, atol, where)
    elif np.asarray(then).dtype.kind == "f" and np.size(then):
        assert np.shape(now) == np.shape(then), where
        limit = atol + rtol * np.abs(then).max()
        np.testing.assert_allclose(now, then, rtol=0, atol=limit, err_msg=where)
    else:
        assert now == then, where


class Release:
    """The values that the release gave, by name."""

    path = HERE / "numbers.json"

    def __init__(self):
        self.values = json.loads(self.path.read_text())

    def gave(self, name, value):
        """The release's counterpart of `value`."""
        if RECORDING and name not in self.values:
            self.values[name] = _plain(value)
            rows = (f"{json.dumps(key)}: {json.dumps(v)}" for key, v in sorted(self.values.items()))
            self.path.write_text("{\n" + ",\n".join(rows) + "\n}\n")
        return self.values[name]

    def same(self, name, value, rtol=1e-9, atol=0.0):
        _compare(_plain(value), self.gave(name, value), rtol, atol, name)

    def same_samples(self, name, columns):
        """Each column's quartiles agree, within five standard errors of two draws of this size."""
        columns = {key: np.asarray(columns[key]) for key in columns}
        quartiles = {
            key: [float(f"{value:.7g}") for value in np.quantile(values, QUARTILES)]
            for key, values in columns.items()
        }
        for key, then in self.gave(name, quartiles).items():
            values = columns[key]
            if then[0] == then[-1]:
                assert quartiles[key] == pytest.approx(then, rel=1e-6, abs=0), key
            else:
                below = np.mean(values[:, None] < then, axis=0)
                error = np.sqrt(2 * QUARTILES * (1 - QUARTILES) / len(values))
                assert np.all(abs(below - QUARTILES) < 5 * error), (name, key, below)

    def same_evidence(self, name, value, error):
        then, its_error = self.gave(name, [value, error])
        assert value == pytest.approx(then, abs=0.01 + 5 * np.hypot(error, its_error)), name

    def same_result(self, name, result):
        self.same_samples(f"{name} posterior", result.posterior)
        self.same_evidence(f"{name} ln B", result.log_bayes_factor, result.log_evidence_err)
        self.same(f"{name} noise evidence", result.log_noise_evidence, rtol=1e-6)
        assert result.log_evidence == pytest.approx(
            result.log_noise_evidence + result.log_bayes_factor
        )


@pytest.fixture(scope="session")
def release():
    return Release()


@pytest.fixture(scope="session")
def sky():
    return dict(SKY)


def _strain(detector, arrival, amplitude):
    """White noise and a ringdown of 68 solar masses, the same bit for bit on any machine."""
    size = SECONDS * RATE
    draws = np.frombuffer(hashlib.shake_128(detector.encode()).digest(12 * size), np.uint8)
    noise = draws.reshape(size, 12).sum(axis=1, dtype=int) - 6 * 255
    t = np.arange(size) / RATE - (SKY["t0"] - START + arrival)
    fundamental = np.exp(-abs(t) / 0.0041) * np.cos(2 * np.pi * 251 * t + 1)
    overtone = np.exp(-abs(t) / 0.0014) * np.cos(2 * np.pi * 245 * t + 3.6)
    return (noise + np.round(amplitude * (fundamental + 0.7 * overtone))) * QUANTUM


@pytest.fixture(scope="session")
def simulated(tmp_path_factory):
    """A folder of simulated inputs: strain, its spectrum, multipoles and a table."""
    import h5py

    folder = tmp_path_factory.mktemp("released") / "data"
    folder.mkdir()
    (folder / "then.ini").write_text(THEN)
    signals = {"H1": (0.0155, 2000), "L1": (0.0087, -1700), "H1_quiet": (0, 0), "L1_quiet": (0, 0)}
    for name, signal in signals.items():
        channel = f"{name[:2]}:SIM"
        with h5py.File(folder / f"{name}.hdf5", "w") as file:
            data = file.create_dataset(channel, data=_strain(name[:2], *signal))
            data.attrs.update(x0=float(START), dx=1 / RATE, name=channel, xunit="s")
    frequencies = np.arange(1.0, 2049.0)
    level = np.full(frequencies.size, 2 * (256 * QUANTUM) ** 2 / RATE)
    np.savetxt(folder / "psd.txt", np.c_[frequencies, level])
    np.savetxt(folder / "asd.txt", np.c_[frequencies, np.sqrt(level)])

    t = np.arange(-20, 120, 0.5)
    ringing = np.exp(-0.5558j * t - 0.0852 * abs(t))
    multipoles = {
        2: 0.9 * ringing - 0.4 * np.exp(-0.5435j * t - 0.2575 * abs(t)),
        3: (0.06 - 0.01j) * ringing + 0.03j * np.exp(-0.7941j * t - 0.0887 * abs(t)),
    }
    with h5py.File(folder / "rhOverM.h5", "w") as file:
        for l, h in multipoles.items():
            np.savetxt(folder / f"Y_l{l}_m2.dat", np.c_[t, h.real, h.imag])
            file[f"Extrapolated_N2.dir/Y_l{l}_m2.dat"] = np.c_[t, h.real, h.imag]
            file[f"Conjugated.dir/Y_l{l}_m2.dat"] = np.c_[t, h.real, -h.imag]

    rows = [(m / 4, s / 8) for m in range(1, 8) for s in range(7)]
    lines = [f"{m},{s},{3 + 2 * m * s - s * s / 2},{m / (1 + s * s)},{1 + s}" for m, s in rows]
    (folder / "runs.csv").write_text("\n".join(["mass,spin,Energy,ratio,weight", *lines]) + "\n")
    return folder


@pytest.fixture
def command(simulated, capsys, monkeypatch, tmp_path):
    """Run a command line in an empty folder, beside `data`, and return what it prints."""
    (tmp_path / "data").symlink_to(simulated)
    monkeypatch.chdir(tmp_path)

    def run(line):
        capsys.readouterr()
        status = main(line.split())
        out, err = capsys.readouterr()
        assert status == 0, err
        return out

    return run


@pytest.fixture(scope="session")
def stored_commands():
    """The command that wrote each entry of `stored/`."""
    quick = "--samples 100 --no-plots"
    return {
        "analysis": f"analyze --config settings.ini {quick} --outdir analysis",
        "scan": "scan --config settings.ini --starts 0 4 M --reference-mass 68 "
        f"--mode-sets 220 220+221 {quick} --processes 1 --outdir scan",
        "injections": "inject --injections 2 --amplitude-scale-max 5e-21 "
        f"{quick} --processes 1 --outdir injections",
        "fit": "fit-nr data/rhOverM.h5 --modes 220 221 320 --mass 0.952 --spin 0.692 "
        "--scan 10 20 10 --no-plots --outdir fit",
        "model.json": "learn data/runs.csv --target ratio --inputs mass spin --rational "
        "--save model.json",
    }


def _copy(source, target, old, new):
    """Copy a text file or a folder of them, with the paths inside changed."""
    if source.is_file():
        target.write_text(source.read_text("utf-8").replace(old, new), "utf-8")
        return
    target.mkdir(exist_ok=True)
    for path in source.glob("[!.]*"):
        _copy(path, target / path.name, old, new)


@pytest.fixture
def stored(command, stored_commands, tmp_path):
    """The working folder of `command`, holding a copy of the release's files."""
    _copy(HERE / "stored", tmp_path, NEUTRAL, str(tmp_path))
    for name, line in stored_commands.items():
        if RECORDING and not (tmp_path / name).exists():
            command(line)
            _copy(tmp_path / name, HERE / "stored" / name, str(tmp_path), NEUTRAL)
    return tmp_path


@pytest.fixture(scope="session")
def releases(data_dir):
    """Each release's files of real data, which lie beside the reference data."""
    folder = data_dir.parent / "released"
    if not folder.is_dir():
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"no released files in {folder}")
    return folder


@pytest.fixture(scope="session")
def archive(releases):
    return releases / "6777af5"


@pytest.fixture(scope="session")
def second(releases):
    return releases / "e78d5d0"

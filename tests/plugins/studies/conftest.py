import csv
import json
import subprocess
import sys
import time
from types import SimpleNamespace

import psutil
import pytest

from kerr_ringdown_plugins.cli import main

SKY = "--t0 1126259462.4083147 --ra 1.95 --dec -1.27 --psi 0.82 --mass-range 40 140"
LOOPBACK = "--host 127.0.0.1 --no-dashboard --dashboard-address 127.0.0.1:0"
SMALL = "--starts 0:3.5:0.5ms --samples 300 --duration 0.1 --no-plots"


def _words(parts):
    """Text is split into words; paths and the items of lists are kept whole."""
    return [
        str(word)
        for part in parts
        for word in (
            part.split() if isinstance(part, str) else part if isinstance(part, list) else [part]
        )
    ]


@pytest.fixture
def command(capsys):
    """Run the command line in this process."""

    def run(*parts):
        capsys.readouterr()
        status = main(_words(parts))
        out, err = capsys.readouterr()
        return SimpleNamespace(status=status, out=out, err=err)

    return run


@pytest.fixture
def refused(command):
    """Run a command that must fail with one line, and return that line."""

    def run(*parts):
        done = command(*parts)
        assert done.status == 1
        (line,) = done.err.splitlines()
        assert line.startswith("kerr-ringdown: error: ")
        return line

    return run


@pytest.fixture
def spawn(tmp_path):
    """Start a Python module as a process, with its output in `.log`; kill it after the test."""
    started = []

    def start(module, *parts, cwd=None):
        log = tmp_path / f"process{len(started)}.log"
        with log.open("w") as stream:
            process = psutil.Popen(
                [sys.executable, "-m", module, *_words(parts)],
                stdout=stream,
                stderr=subprocess.STDOUT,
                cwd=cwd,
                start_new_session=True,
            )
        process.log = log
        started.append(process)
        return process

    yield start
    for process in started:
        if process.poll() is None:
            process.kill()
        process.wait()


@pytest.fixture(scope="session")
def until():
    """Wait for a condition, and return its value."""

    def wait(condition, seconds=180):
        deadline = time.monotonic() + seconds
        while not (value := condition()):
            assert time.monotonic() < deadline, "timed out"
            time.sleep(0.02)
        return value

    return wait


@pytest.fixture(scope="session")
def read():
    """Readers of a campaign's folder."""

    def table(folder, name="table.csv"):
        with (folder / name).open(newline="", encoding="utf-8") as stream:
            return list(csv.DictReader(stream))

    def jobs(folder):
        return sorted(folder.glob("jobs/[!.]*.json"))

    def posteriors(folder):
        return {path.name: json.loads(path.read_text())["posterior"] for path in jobs(folder)}

    def stamps(paths):
        return {p: (p.stat().st_ino, p.stat().st_mtime_ns) for p in paths if p.is_file()}

    return SimpleNamespace(table=table, jobs=jobs, posteriors=posteriors, stamps=stamps)


@pytest.fixture(scope="session")
def scan_of():
    """The words of a scan at GW150914's time in some files: by default eight quick jobs."""

    def words(files, grid=SMALL):
        strain = [f"{detector}={path}" for detector, path in files.items()]
        return ["scan", "--strain", *strain, *SKY.split(), *grid.split()]

    return words


@pytest.fixture(scope="session")
def small_scan(scan_of, simulated_files):
    return scan_of(simulated_files)


@pytest.fixture(scope="session")
def undisturbed(small_scan, tmp_path_factory):
    """The folder of `small_scan`, run in one process from start to end."""
    folder = tmp_path_factory.mktemp("undisturbed")
    assert main([*small_scan, "--processes", "1", "--outdir", str(folder)]) == 0
    return folder


@pytest.fixture
def scheduler(spawn, until, tmp_path):
    file = tmp_path / "scheduler.json"
    process = spawn("dask", "scheduler --port 0", LOOPBACK, "--scheduler-file", file)
    until(lambda: file.exists() and file.read_text().rstrip().endswith("}"))
    process.address = json.loads(file.read_text())["address"]
    process.loopback = LOOPBACK
    return process

import logging.handlers
import shutil
import socket
from concurrent.futures import ThreadPoolExecutor

from distributed import Client

from kerr_ringdown_plugins import processes


def test_a_worker_dies_and_no_disk_is_shared(
    command, spawn, until, scheduler, scan_of, simulated_files, undisturbed, read, tmp_path
):
    inputs, folder = tmp_path / "inputs", tmp_path / "scan"
    inputs.mkdir()
    files = {detector: shutil.copy(path, inputs) for detector, path in simulated_files.items()}

    def worker(name):
        flags = f"worker {scheduler.address} --nthreads 1 --no-nanny {scheduler.loopback}"
        return spawn("dask", flags, "--local-directory", tmp_path / name)

    def disturb():
        try:
            with Client(scheduler.address, set_as_default=False) as client:
                until((folder / "jobs").exists)
                shutil.rmtree(inputs)
                first = worker("first")
                until(lambda: read.jobs(folder))
                # Held still, it is sure to have work in hand when it dies.
                first.suspend()
                (address,) = client.nthreads()
                worker("second")
                until(lambda: len(client.nthreads()) == 2)
                assert client.processing()[address]
                first.kill()
                return len(read.jobs(folder))
        except BaseException:
            scheduler.kill()
            raise

    with ThreadPoolExecutor(1) as pool:
        disturbed = pool.submit(disturb)
        done = command(scan_of(files), "--scheduler", scheduler.address, "--outdir", folder)
        assert disturbed.result() < 8
    assert done.status == 0
    assert "Remove worker" in scheduler.log.read_text()
    assert read.posteriors(folder) == read.posteriors(undisturbed)
    assert (folder / "table.csv").read_bytes() == (undisturbed / "table.csv").read_bytes()


def test_the_scheduler_dies(command, until, scheduler, small_scan, tmp_path, monkeypatch):
    monkeypatch.setattr(processes, "_CONNECT_SECONDS", 3)
    # Dask's own handler holds the standard error of before the test.
    log = logging.handlers.BufferingHandler(100)
    monkeypatch.setattr(logging.getLogger("distributed"), "handlers", [log])

    def kill():
        try:
            with Client(scheduler.address, set_as_default=False) as client:
                until(lambda: len(client.who_has()) == 8)
        finally:
            scheduler.terminate()

    with ThreadPoolExecutor(1) as pool:
        killed = pool.submit(kill)
        done = command(small_scan, "--scheduler", scheduler.address, "--outdir", tmp_path / "scan")
        killed.result()
    assert done.status == 1
    assert "no workers yet" in done.err
    assert "lost the scheduler" in done.err.splitlines()[-1]
    assert "Traceback" not in done.err
    assert not [record for record in log.buffer if record.exc_info]


def test_no_scheduler_answers(refused, small_scan, tmp_path, monkeypatch):
    monkeypatch.setattr(processes, "_CONNECT_SECONDS", 0.3)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        port = closed.getsockname()[1]
        for address in (f"tcp://127.0.0.1:{port}", f"tpc://127.0.0.1:{port}"):
            line = refused(small_scan, "--scheduler", address, "--outdir", tmp_path)
            assert f"cannot reach a Dask scheduler at {address}" in line


def test_a_worker_of_another_release_refuses():
    assert "not 0.0.1" in str(processes._serve("0.0.1", b""))

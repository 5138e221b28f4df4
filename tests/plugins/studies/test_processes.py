import os
import signal
from functools import partial

import psutil

from kerr_ringdown_plugins.processes import on_processes, pool

CLI = "kerr_ringdown_plugins.cli"


def _workers(process):
    lines = {each: each.as_dict(["cmdline"], ad_value=[])["cmdline"] for each in process.children()}
    return [each for each, line in lines.items() if "popen_loky" in " ".join(line)]


def _busy_workers(process):
    return [each for each in _workers(process) if each.cpu_times().user > 0.5]


def _is_dead(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_a_killed_run_resumes_with_nothing_lost_or_redone(
    command, refused, spawn, until, small_scan, undisturbed, read, tmp_path, monkeypatch
):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")
    folder = tmp_path / "scan"
    run = spawn(CLI, small_scan, "--processes 2 --outdir", folder)
    until(lambda: read.jobs(folder))
    run.suspend()
    assert "another run is working" in refused(small_scan, "--outdir", folder)
    workers, children = _workers(run), run.children(recursive=True)
    assert [worker.environ()["OPENBLAS_NUM_THREADS"] for worker in workers] == ["1", "1"]
    run.kill()
    run.wait()
    until(lambda: all(map(_is_dead, children)), seconds=10)

    kept = read.stamps(read.jobs(folder))
    assert 1 <= len(kept) < 8
    done = command(small_scan, "--processes 1 --outdir", folder)
    assert f"{len(kept)} of 8 jobs are already done" in done.out
    assert read.stamps(kept) == kept
    assert read.posteriors(folder) == read.posteriors(undisturbed)
    assert (folder / "table.csv").read_bytes() == (undisturbed / "table.csv").read_bytes()


def test_workers_serve_again_and_then_end():
    with pool(2) as opened:
        first, second = ({pid for _, pid in opened.outcomes([os.getpid] * 2, 2)} for _ in "12")
        assert first == second and len(first) == 2 and os.getpid() not in first
    assert not _workers(psutil.Process())


def test_a_killed_worker_is_replaced_and_its_task_tried_once_more(tmp_path):
    def die_once():
        if not (tmp_path / "died").exists():
            (tmp_path / "died").touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return "done"

    tasks = [partial(os._exit, 1), die_once, partial(abs, -2)]
    found = dict(on_processes(tasks, 2))
    assert "died twice" in str(found[tasks[0]])
    assert [found[task] for task in tasks[1:]] == ["done", 2]
    assert not _workers(psutil.Process())


def test_ctrl_c_stops_everything_quietly(spawn, until, small_scan, tmp_path):
    # A shell starts background commands, this suite perhaps, with Ctrl-C ignored.
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    run = spawn(CLI, small_scan, "--processes 2 --outdir", tmp_path / "scan")
    signal.signal(signal.SIGINT, handler)
    until(lambda: len(_busy_workers(run)) == 2)
    children = run.children(recursive=True)
    os.killpg(run.pid, signal.SIGINT)
    assert run.wait(30) == 130
    until(lambda: all(map(_is_dead, children)), seconds=10)
    assert "Traceback" not in run.log.read_text()

import json
import shutil

import h5py
import pytest

from kerr_ringdown_plugins.studies import runner


@pytest.fixture
def folder(undisturbed, tmp_path):
    return shutil.copytree(undisturbed, tmp_path / "scan")


def test_a_finished_run_is_only_reported(command, scan_of, simulated_files, folder, read, tmp_path):
    moved = {d: shutil.copy(path, tmp_path / f"{d}.hdf5") for d, path in simulated_files.items()}
    before = read.stamps(folder.rglob("*"))
    done = command(scan_of(moved), "--outdir", folder)
    assert done.status == 0
    assert "8 of 8 jobs are already done" in done.out
    assert read.stamps(folder.rglob("*")) == before


@pytest.mark.parametrize(
    "flags",
    [
        "inject --injections 2 --detectors H1 V1 --prior final_spin=uniform:0.5:0.8",
        "inject --imr IMRPhenomT --binary mass1=39 mass2=32 distance=440 --zero-noise --starts 9M",
        "inject STRAIN --injections 2 --spans 1126259450 1126259451 1126259470 1126259471",
        "background STRAIN --t0 H1=1126259462.423 --deviations 220 --trials 1 --no-shortcut "
        "--noise real --start 1ms",
    ],
)
def test_a_folders_settings_file_asks_for_the_same_run(command, simulated_files, flags, tmp_path):
    strain = f"--ra 1.95 --dec -1.27 --strain H1={simulated_files['H1']}"
    quick = "--samples 100 --max-evaluations 1 --no-plots --processes 1 --outdir"
    assert command(flags.replace("STRAIN", strain), quick, tmp_path).status == 0
    again = command(flags.split()[0], "--config", tmp_path / "request.ini", quick, tmp_path)
    assert "2 of 2 jobs are already" in again.out or "1 of 1 jobs are already" in again.out
    assert command("report", tmp_path).status == 0


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--seed 1", "seed = 0, not 1"),
        ("--mass-range 40 141", "mass_range = [40.0, 140.0], not [40.0, 141.0]"),
        ("--starts 4ms", "starts"),
        ("--modes 220 221", 'mode_sets = ["220"], not ["220+221"]'),
    ],
)
def test_other_settings_are_refused(refused, small_scan, folder, read, flags, cause):
    before = read.stamps(folder.rglob("*"))
    assert cause in refused(small_scan, flags, "--outdir", folder)
    assert read.stamps(folder.rglob("*")) == before


def test_other_data_are_refused(refused, scan_of, simulated_files, folder, tmp_path):
    changed = shutil.copyfile(simulated_files["L1"], tmp_path / "L1.hdf5")
    with h5py.File(changed, "r+") as file:
        file["L1:STRAIN"][1000] *= 1.001
    words = scan_of(simulated_files | {"L1": changed})
    assert "other input data" in refused(words, "--outdir", folder)
    assert 'command = "scan", not "inject"' in refused("inject --outdir", folder)


@pytest.mark.parametrize("name", ["result.json", "table.csv", "jobs/mine.txt", "campaign.json"])
def test_a_folder_of_other_results_is_refused(refused, small_scan, tmp_path, name):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text("mine")
    assert name.partition("/")[0] in refused(small_scan, "--outdir", tmp_path)
    assert (tmp_path / name).read_text() == "mine"


def test_damage_is_named(refused, small_scan, folder, read):
    first, second = read.jobs(folder)[:2]
    shutil.copy(second, first)
    assert f"{first} is the result of another job" in refused(small_scan, "--outdir", folder)
    first.write_bytes(second.read_bytes()[:5000])
    assert f"{first} is not a whole result" in refused(small_scan, "--outdir", folder)
    (folder / "campaign.json").write_text(json.dumps({"format_version": 4}))
    assert "format version 4" in refused(small_scan, "--outdir", folder)


def test_a_failed_job_costs_only_itself(
    command, small_scan, folder, undisturbed, read, monkeypatch
):
    for name in ("table.csv", "jobs/220_at_0ms.json", "jobs/220_at_1ms.json"):
        (folder / name).unlink()
    leftover = folder / "jobs" / ".220_at_0ms.0123456789ab.json"
    leftover.write_text('{"label": "ringd')
    failures, fit = [MemoryError()], runner.fit

    def short_of_memory(*arguments):
        if failures:
            raise failures.pop()
        return fit(*arguments)

    monkeypatch.setattr(runner, "fit", short_of_memory)
    done = command(small_scan, "--processes 1 --outdir", folder)
    assert done.status == 1
    assert "1 of 8 jobs failed (220_at_0ms): MemoryError" in done.err.splitlines()[-1]
    assert len(read.table(folder, "partial_table.csv")) == 7
    assert not (folder / "table.csv").exists()
    assert not leftover.exists()

    assert command(small_scan, "--processes 1 --outdir", folder).status == 0
    assert read.table(folder) == read.table(undisturbed)
    assert not (folder / "partial_table.csv").exists()


def test_a_hopeless_run_stops_and_frees_the_folder(command, refused, tmp_path, monkeypatch):
    tried = []

    def short_of_memory(data, request):
        tried.append(request)
        raise MemoryError

    with monkeypatch.context() as patch:
        patch.setattr(runner, "fit", short_of_memory)
        line = refused("inject --processes 1 --outdir", tmp_path)
    assert "every job that was tried has failed: MemoryError" in line
    assert len(tried) == 8
    assert command("inject --injections 1 --samples 100 --no-plots --outdir", tmp_path).status == 0

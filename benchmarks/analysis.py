"""The cost of analysing GW150914's 220 + 221, beside the hosts' imports and `ringdown`.

Run: python benchmarks/analysis.py H1_FILE L1_FILE [--peer PYTHON]

PYTHON is the interpreter of another environment, which has the `ringdown` package.
"""

from __future__ import annotations

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time

SKY = {"t0": 1126259462.4083147, "ra": 1.95, "dec": -1.27, "psi": 0.82}
# The peer's priors and conditioning, so that both sides solve one problem.
AS_PEER = {"modes": "220 221", "mass_range": (40, 140), "spin_range": (0, 0.99), "duration": 0.2}
AS_PEER |= {"sample_rate": 2048, "first_sample": "nearest", "psd_windows": "all"}
ONE_THREAD = {**os.environ, "OMP_NUM_THREADS": "1"}


def ours(files: dict[str, str]) -> tuple[float, float, list[float]]:
    """CPU seconds after imports, from the files to the saved result; effective samples; masses."""
    import bilby  # noqa: F401
    import gwpy.timeseries  # noqa: F401

    from kerr_ringdown_plugins.analysis import analyze

    with tempfile.TemporaryDirectory() as folder:
        start = time.process_time()
        result = analyze(files, outdir=folder, plots=False, **AS_PEER, **SKY)
        seconds = time.process_time() - start
    effective = result.meta_data["kerr_ringdown"]["effective_samples"]
    return seconds, effective, result.posterior["final_mass"].quantile([0.05, 0.5, 0.95]).tolist()


def peer(files: dict[str, str]) -> tuple[float, float, list[float]]:
    """The same from `ringdown`, with the same priors and its own defaults for the sampler."""
    import arviz
    import jax
    import numpy as np
    import ringdown

    jax.config.update("jax_enable_x64", True)
    start = time.process_time()
    modes = [(1, -2, 2, 2, 0), (1, -2, 2, 2, 1)]
    fit = ringdown.Fit(modes=modes, a_scale_max=5e-20, m_min=40, m_max=140, chi_max=0.99)
    for detector, path in files.items():
        fit.add_data(ringdown.Data.read(path, kind="gwosc", ifo=detector))
    fit.set_target(duration=0.2, **SKY)
    fit.condition_data(ds=2, f_min=20)
    fit.compute_acfs(f_min=20, patch_level=None)
    fit.run(prng=0, progress_bar=False)
    seconds = time.process_time() - start
    effective = arviz.ess(fit.result.posterior, var_names=["m", "chi"])
    masses = np.quantile(fit.result.posterior["m"].values, [0.05, 0.5, 0.95]).tolist()
    return seconds, min(float(effective["m"]), float(effective["chi"])), masses


def usage(command: list[str]) -> tuple[float, float]:
    """CPU seconds and peak megabytes of a whole command, with the user's own threading."""
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
    _, status, used = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"{command} failed")
    return used.ru_utime + used.ru_stime, used.ru_maxrss / 1024


def whole_command(files: dict[str, str]) -> None:
    flags = [word for name, value in SKY.items() for word in (f"--{name}", str(value))]
    flags += ["--modes", "220", "221", "--mass-range", "40", "140", "--no-plots", "--strain"]
    flags += [f"{detector}={path}" for detector, path in files.items()]
    runs = []
    for _ in range(5):
        with tempfile.TemporaryDirectory() as folder:
            command = ["-m", "kerr_ringdown_plugins.cli", "analyze", *flags, "--outdir", folder]
            imports = ["-c", "import bilby, gwpy.timeseries"]
            runs.append([usage([sys.executable, *words]) for words in (command, imports)])
    (seconds, memory), (baseline, _) = map(min, zip(*runs, strict=True))
    print(f"command: {seconds:.2f} s, {seconds / baseline:.2f} times the imports, {memory:.0f} MB")


def per_sample(python: str, side: str, files: dict[str, str]) -> float:
    command = [python, __file__, *files.values(), "--side", side]
    output = subprocess.run(command, env=ONE_THREAD, check=True, stdout=subprocess.PIPE).stdout
    seconds, effective, masses = json.loads(output.splitlines()[-1])
    print(f"{side}: {seconds:.2f} s, {effective:.0f} effective samples, mass", end="")
    print("".join(f" {mass:.1f}" for mass in masses), flush=True)
    return seconds / effective


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs=2)
    parser.add_argument("--peer", metavar="PYTHON")
    parser.add_argument("--side", choices=["ours", "peer"], help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    paths = dict(zip(("H1", "L1"), arguments.files, strict=True))
    if arguments.side:
        print(json.dumps({"ours": ours, "peer": peer}[arguments.side](paths)), flush=True)
        os._exit(0)  # the peer's environment can crash as the interpreter shuts down
    whole_command(paths)
    cost = per_sample(sys.executable, "ours", paths)
    if arguments.peer:
        ratio = per_sample(arguments.peer, "peer", paths) / cost
        print(f"ringdown takes {ratio:.0f} times the CPU time for each effective sample")

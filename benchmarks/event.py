"""The cost of GW150914's default study, beside a fit by `ringdown`.

    python benchmarks/event.py H1_FILE L1_FILE POSTERIOR [--peer PYTHON]

PYTHON is the interpreter of another environment, which has the `ringdown` package.
"""

from __future__ import annotations

import argparse
import sys
import tempfile
from pathlib import Path

from analysis import per_sample, usage


def cost(arguments: argparse.Namespace) -> None:
    files = dict(zip(("H1", "L1"), arguments.files, strict=True))
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "kerr_ringdown_plugins.cli", "event", "--strain"]
        command += [f"{detector}={path}" for detector, path in files.items()]
        command += ["--posterior", arguments.posterior, "--processes", "1", "--outdir", folder]
        seconds, memory = usage(command)
        disk = sum(path.stat().st_size for path in Path(folder).rglob("*") if path.is_file())
    print(f"event: {seconds:.0f} CPU s, {memory:.0f} MB of memory, {disk / 1e6:.0f} MB of disk")
    if arguments.peer:
        fit = 1000 * per_sample(arguments.peer, "peer", files)
        print(f"That is {seconds / fit:.2f} times the {fit:.0f} s of ringdown for 1,000 samples")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs=2)
    parser.add_argument("posterior")
    parser.add_argument("--peer", metavar="PYTHON")
    cost(parser.parse_args())

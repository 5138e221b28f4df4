"""Learn the fits of fits="learned" again, offline, from Leaver's method."""

import argparse
import os
import sys
from collections.abc import Sequence
from pathlib import Path

from kerr_ringdown.spectrum.modes import parse_modes


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    parser = argparse.ArgumentParser(
        prog="python -m kerr_ringdown_plugins.training", description=__doc__
    )
    add = parser.add_argument
    add("--outdir", type=Path, default="learned-fits", help="default: %(default)s")
    add("--modes", nargs="+", metavar="LMN", help="such as 220 331; default: all")
    add("--jobs", type=int, default=os.cpu_count() or 1, help="processes; default: one a core")
    meaning = "where finished modes wait, so that a run can resume; default: %(default)s"
    add("--cache", type=Path, default="learned-fits-cache", help=meaning)
    add("--overwrite", action="store_true", help="replace these modes' fits in OUTDIR")
    arguments = parser.parse_args(argv)
    if arguments.jobs < 1:
        parser.error(f"--jobs must be at least 1, not {arguments.jobs}")
    # Threads would only contend on matrices this small.
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    try:
        from .run import ALL_MODES, regenerate

        chosen = parse_modes(arguments.modes or ALL_MODES, "--modes")
        modes = [parent for mode in chosen for parent in mode.parents]
        options = {"jobs": arguments.jobs, "overwrite": arguments.overwrite}
        regenerate(modes, arguments.outdir, arguments.cache, **options)
    except ModuleNotFoundError as error:
        print(f"error: training needs {error.name}; install kerr_ringdown[train]", file=sys.stderr)
        return 1
    except (ValueError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("interrupted; run the same command again to resume", file=sys.stderr)
        return 130
    print(f"wrote the fits to {arguments.outdir}")
    return 0


if __name__ == "__main__":
    sys.exit(main())

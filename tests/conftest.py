import os
from pathlib import Path

import pytest

# Tests run in parallel, and BLAS threads only contend on matrices this small.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")

ROOT = Path(__file__).resolve().parents[1]


def pytest_make_parametrize_id(val, argname):
    """Keep bytes out of test names, on which parallel workers must agree: gzip holds the time."""
    return argname if isinstance(val, bytes) else None


@pytest.fixture(scope="session")
def root():
    """The top of the checkout."""
    return ROOT


@pytest.fixture(scope="session")
def data_dir():
    """The folder of real strain and reference tables, which CI must have."""
    folder = Path(os.environ.get("KERR_RINGDOWN_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        reason = f"no reference data in {folder}; set KERR_RINGDOWN_DATA"
        if os.environ.get("CI"):
            pytest.fail(reason)
        pytest.skip(reason)
    return folder


@pytest.fixture(scope="session")
def gw150914_files(data_dir):
    """The GWOSC files of GW150914, by detector."""
    return {
        name: data_dir / "strain" / f"{name[0]}-{name}_LOSC_4_V2-1126259446-32.hdf5"
        for name in ("H1", "L1")
    }


@pytest.fixture(autouse=True)
def _warn_afresh():
    """Let each test see the warnings that are given only once."""
    from kerr_ringdown import _checks

    _checks._warned.clear()


@pytest.fixture(scope="session")
def conditioned(data_dir):
    """GW150914 as the `ringdown` package conditions it, with 200 of its likelihood values."""
    import numpy as np

    with np.load(data_dir / "gw150914_conditioned.npz") as arrays:
        return dict(arrays)


@pytest.fixture(scope="session")
def gw150914_segments(conditioned):
    from kerr_ringdown_plugins.strain import Segment

    return [
        Segment(name, *(conditioned[f"{name}_{part}"] for part in ("strain", "times", "acf")))
        for name in ("H1", "L1")
    ]

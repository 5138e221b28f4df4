import dataclasses
import pickle
import subprocess
import sys

import numpy as np
import pytest

from kerr_ringdown_plugins.strain import Segment

TIMES = np.arange(8) / 2048 - 1e-4
GOOD = {"detector": "H1", "strain": np.ones(8), "times": TIMES, "acf": 0.5 ** np.arange(8)}


def test_keeps_read_only_float64_copies_through_a_pickle():
    strain = np.ones(8, dtype=np.float32)
    segment = Segment(**{**GOOD, "strain": strain})
    strain[0] = 7
    for copy in (segment, pickle.loads(pickle.dumps(segment))):
        assert copy.strain.dtype == np.float64
        assert copy.strain.tolist() == [1] * 8
        assert not copy.strain.flags.writeable
    with pytest.raises(dataclasses.FrozenInstanceError):
        segment.detector = "L1"


def test_accepts_times_made_by_subtracting_gps_times():
    times = (1.4e9 + np.arange(8) / 3000) - 1.4e9
    assert np.ptp(np.diff(Segment(**{**GOOD, "times": times}).times)) > 1e-7


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"detector": ""}, "detector"),
        ({"strain": np.ones(7)}, "one length"),
        ({"strain": np.ones((8, 1))}, "strain must be a 1-D"),
        ({"strain": np.ones(8, complex)}, "real numbers"),
        ({"strain": np.full(8, np.nan)}, "strain holds a NaN"),
        ({"times": TIMES**2}, "even steps"),
        ({"times": TIMES[::-1]}, "even steps"),
        ({"times": TIMES + 1126259462}, "from the arrival"),
        ({"times": TIMES - 0.01}, "from the arrival"),
        ({"acf": np.zeros(8)}, "not an autocovariance"),
        ({"acf": np.arange(1, 9)}, "not an autocovariance"),
    ],
)
def test_refuses(change, cause):
    with pytest.raises(ValueError, match=cause):
        Segment(**{**GOOD, **change})


def test_the_package_imports_nothing_heavy():
    code = (
        "import sys, kerr_ringdown_plugins.strain;"
        "print([m for m in ('scipy', 'gwpy', 'h5py', 'lal', 'astropy') if m in sys.modules])"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"

import numpy as np
import pytest
from bilby.gw.detector import get_empty_interferometer

from kerr_ringdown_plugins.strain import detector_response

T0 = 1126259462.4083147


@pytest.mark.parametrize("name", ["H1", "L1"])
def test_matches_the_reference(data_dir, name):
    reference = np.load(data_dir / "gw150914_conditioned.npz")
    *antenna, _ = detector_response(name, T0, 1.95, -1.27, 0.82)
    np.testing.assert_allclose(antenna, reference[f"{name}_antenna"], rtol=1e-9)


@pytest.mark.parametrize(
    ("name", "in_bilby"),
    [*((name, name) for name in ("H1", "L1", "V1", "K1", "A1")), ("I1", "A1"), ("G1", "GEO600")],
)
def test_matches_bilby(name, in_bilby):
    interferometer = get_empty_interferometer(in_bilby)
    for ra, dec, psi in np.random.default_rng(1).uniform([0, -1.5, 0], [6.2, 1.5, 3], (5, 3)):
        *antenna, delay = detector_response(name, T0, ra, dec, psi)
        expected = [interferometer.antenna_response(ra, dec, T0, psi, p) for p in ("plus", "cross")]
        np.testing.assert_allclose(antenna, expected, atol=2e-3)
        assert delay == pytest.approx(
            interferometer.time_delay_from_geocenter(ra, dec, T0), abs=2e-6
        )


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("H1", T0, 111.7, -1.27, 0.82), "ra = 111.7 .* degrees"),
        (("H1", T0, 1.95, -2.0, 0.82), "dec = -2 .* degrees"),
        (("H1", T0, 1.95, -1.27, 47), "psi = 47 .* degrees"),
        (("H1", T0, np.nan, -1.27, 0.82), "ra must be a finite"),
        (("H1", np.nan, 1.95, -1.27, 0.82), "t0 must be a GPS time"),
        (("H1", T0 * 1e3, 1.95, -1.27, 0.82), "t0 must be a GPS time"),
        (("Q7", T0, 1.95, -1.27, 0.82), "unknown detector 'Q7'.*K1"),
    ],
)
def test_refuses(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        detector_response(*arguments)

"""A sampled sky against LAL, LISA against its simulators, and calibration against bilby."""

import json
import pickle

import numpy as np
import pytest
from scipy.stats import norm

from kerr_ringdown.likelihood.calibration import Calibrated, Filtered, rebuilt, terms_for
from kerr_ringdown.likelihood.parameters import default_ranges
from kerr_ringdown.likelihood.problem import Problem
from kerr_ringdown.likelihood.response import Antenna, Lisa, Sky
from kerr_ringdown.likelihood.segment import Segment
from kerr_ringdown.likelihood.spectra import spectrum_of
from kerr_ringdown.sampling.posterior import sample_posterior
from kerr_ringdown.sampling.prior import Prior
from kerr_ringdown.units import SOLAR_MASS_SECONDS

LIGHT, T0, NAMES = 299792458.0, 1126259462.4, ("H1", "L1", "V1")
OMEGA = np.array([[1570 + 240j], [1540 + 730j], [2490 + 250j]])
ANTENNA = Antenna([[0.6, -0.4], [-0.5, 0.3]])
WIDE = [[5.0, 5000.0], [0, 0], [0, 0], [0.2, 0.2], [0.2, 0.2]]
TRIANGLE = 4.8 * np.array([[1, 0, 0], [-0.5, 0.75**0.5, 0], [-0.5, -(0.75**0.5), 0]])
TRUTH = {"final_mass": 68.0, "final_spin": 0.69, "theta_jn": 2.2, "ra": 1.95, "dec": -1.27}
TRUTH |= {"amplitude_220": 1e-19, "phase_220": 1.0, "amplitude_330": 2e-20, "phase_330": 4.0}


def from_lal(ra, dec, psi):
    """(F₊, F×, delay) for each detector."""
    lal = pytest.importorskip("lal")
    angle, sites = lal.GreenwichMeanSiderealTime(T0), lal.cached_detector_by_prefix
    return np.array(
        [
            (
                *lal.ComputeDetAMResponse(sites[name].response, ra, dec, psi, angle),
                lal.TimeDelayFromEarthCenter(sites[name].location, ra, dec, T0),
            )
            for name in NAMES
        ]
    )


def sky(**options):
    lal = pytest.importorskip("lal")
    sites = [lal.cached_detector_by_prefix[name] for name in NAMES]
    places = [site.response for site in sites], [site.location / LIGHT for site in sites]
    return Sky(
        *places, lal.GreenwichMeanSiderealTime(T0), from_lal(1.95, -1.27, 0)[:, 2], **options
    )


def spline():
    calibration = pytest.importorskip("bilby.gw.detector.calibration")
    model = calibration.CubicSpline("recalib_L1_", 20, 1024, 5)
    names = [f"recalib_L1_{part}_{n}" for part in ("amplitude", "phase") for n in range(5)]

    def gains(frequencies, point):
        return [np.ones(len(frequencies)), model.get_calibration_factor(frequencies, **point)]

    return model, Filtered(ANTENNA, gains, names, (20, 1024))


def test_the_sky_has_lal_s_patterns_and_delays():
    ra, dec = np.random.default_rng(0).uniform([0, -1.5], [6.28, 1.5], (20, 2)).T
    found = np.array([from_lal(*each, 0.8) for each in zip(ra, dec, strict=True)]).transpose(
        1, 2, 0
    )
    late = found[:, 2] - from_lal(1.95, -1.27, 0)[:, 2:]
    for geocentric, delays in ((True, late), (False, late - late.max(0))):
        gains = sky(psi=0.8, geocentric=geocentric).gains(OMEGA, {"ra": ra, "dec": dec})
        undone = gains * np.exp(1j * OMEGA * delays[:, None, None])
        assert abs(undone - found[:, :2, None]).max() < 1e-6


@pytest.mark.parametrize(("mass", "error"), [("1e5", 1e-2), ("1e6", 1e-3), ("1e7", 1e-3)])
def test_lisa_matches_its_simulators(data_dir, mass, error):
    times, *channels = np.loadtxt(data_dir / f"lisa/lisa_tdi2_220_M{mass}.txt").T
    lisa = Lisa(np.loadtxt(data_dir / "lisa/lisa_geometry.txt")[:3] / LIGHT, (1.2, 0.5))
    omega = (0.52822079 + 0.08116229j) / (float(mass) * SOLAR_MASS_SECONDS)
    weights = lisa.gains(np.array([[omega]]), {})[..., 0, 0] @ [1e-19, -0.8e-19j]
    ours = np.outer(weights, np.exp(1j * omega * (times - lisa.delay))).real
    assert (
        np.linalg.norm(ours - channels, axis=1) < error * np.linalg.norm(channels, axis=1)
    ).all()


def test_lisa_s_sky_may_be_sampled_and_its_channels_chosen():
    omega, values = OMEGA / 15000, {"ra": np.array([0.3, 1.2]), "dec": np.array([0.0, 0.5])}
    sampled = Lisa(TRIANGLE, None, 0.4, "E").gains(omega, values)
    assert np.allclose(
        sampled[0, ..., 1], Lisa(TRIANGLE, (1.2, 0.5), 0.4).gains(omega, {})[1, ..., 0]
    )
    # A wave along an arm, and a mode that dies within one.
    assert np.isfinite(Lisa(TRIANGLE, (np.pi / 2, 0.0)).gains(OMEGA, {})).all()


@pytest.mark.parametrize(
    ("modes", "terms"),
    [("220", 1), ("220 221 222", 1), ("220 221 330", 2), ("220 221 330 440", 2), ("free1", 1)],
)
def test_close_modes_share_their_errors(modes, terms):
    assert terms_for(spectrum_of(modes).modes) == terms


def test_errors_have_the_envelope_s_mean_and_width_and_are_correlated():
    envelope = [[100.0, 400.0], [0.0, 0.1], [0.0, -0.2], [0.05, 0.05], [0.1, 0.1]]
    response = Calibrated(ANTENNA, {"H1": None, "L1": envelope}, 2)
    units = np.random.default_rng(0).random((4, 40000))
    gains = response.gains(OMEGA, dict(zip(response.parameters, units, strict=True)))
    assert np.allclose(gains[0, 0], 0.6)
    logs, along = np.log(gains[1, 0] / -0.5), np.log(OMEGA.real[:, 0] / 200 / np.pi) / np.log(4)
    assert np.allclose(logs.mean(1), along * (0.1 - 0.2j), atol=2e-3)
    assert np.allclose([logs.real.std(1) / 0.05, logs.imag.std(1) / 0.1], 1, atol=0.02)
    assert np.allclose(np.corrcoef(logs.imag)[0], [1, 1, 0.65], atol=0.02)
    one = Calibrated(ANTENNA, {"H1": WIDE, "L1": None}, 1)
    gain = one.gains(OMEGA, dict.fromkeys(one.parameters, norm.cdf(-3.3)))[0, 0]
    assert np.allclose(np.log(gain / 0.6), -0.66 - 0.66j, atol=1e-5)


def test_a_host_s_model_gives_the_gain():
    model, response = spline()
    values = dict(
        zip(response.names, np.random.default_rng(0).normal(0, 0.1, (10, 3)), strict=True)
    )
    point = {name: column[2] for name, column in values.items()}
    expected = -0.5 * model.get_calibration_factor(OMEGA.real[:, 0] / 2 / np.pi, **point)
    assert np.allclose(response.gains(OMEGA, values)[1, 0, :, 2], expected, rtol=1e-12)
    stored = pickle.loads(pickle.dumps(rebuilt(json.loads(json.dumps(response.record())))))
    assert np.allclose(stored.gains(OMEGA, values), response.gains(OMEGA, values), atol=1e-3)


def test_records_and_pickles_rebuild_a_response():
    calibrated = Calibrated(sky(psi=0.3), {"H1": WIDE, "L1": None, "V1": WIDE}, 2)
    for each in (ANTENNA, calibrated, Lisa(TRIANGLE / 1e4, None), Lisa(TRIANGLE, (1, 1), 2, "A")):
        values = dict.fromkeys(each.parameters, 0.3)
        for copy in (
            rebuilt(json.loads(json.dumps(each.record()))),
            pickle.loads(pickle.dumps(each)),
        ):
            assert copy.parameters == each.parameters
            assert np.array_equal(copy.gains(OMEGA, values), each.gains(OMEGA, values))
    with pytest.raises(ValueError, match="this release lacks"):
        rebuilt({"kind": "pulsars"})


def fitted(true, assumed, modes, **ranges):
    """The posterior of a loud signal in white noise, which `true` saw and `assumed` describes."""
    times, acf, spectrum = np.arange(80) / 2048, 1e-42 * np.eye(80)[0], spectrum_of(modes)
    noise = 1e-21 * np.random.default_rng(3).standard_normal((len(true.patterns), 80))

    def problem(strains, response):
        segments = [
            Segment(name, each, times, acf) for name, each in zip(NAMES, strains, strict=False)
        ]
        return Problem(segments, response, spectrum, free_polarization=False)

    signals = problem(noise, true).signals({name: [value] for name, value in TRUTH.items()})
    posed = problem(noise + np.array(signals)[:, 0], assumed)
    ranges |= dict.fromkeys(posed.marginal.scale_names, (0.0, 2e-19)) | {"theta_jn": (2.2, 2.2)}
    prior = Prior(
        default_ranges(posed.parameters) | ranges, spectrum=spectrum, kinds=posed.parameters
    )
    found = sample_posterior(posed, prior, samples=500, max_evaluations=600_000, seed=0)
    assert found.integral.converged
    for name in {*prior.sampled} & {*TRUTH}:
        assert abs(found.columns[name].mean() - TRUTH[name]) < 3.5 * found.columns[name].std()
    return found


def test_a_wrong_gain_within_the_envelope_fits_as_well_as_the_right_one():
    true = Antenna(ANTENNA.patterns * [[1], [1.25]])
    covered = Calibrated(ANTENNA, {"H1": None, "L1": WIDE}, 2)
    right, wrong, calibrated = (
        np.median(fitted(true, each, "220 330").columns["log_likelihood"])
        for each in (true, ANTENNA, covered)
    )
    assert right - wrong > 20 and abs(right - calibrated) < 3


def test_a_sampled_sky_converges_on_the_true_one():
    true = Antenna(from_lal(1.95, -1.27, 0)[:, :2])
    found = fitted(true, sky(), "220 330", ra=(1.5, 2.3), dec=(-1.4, -1.1))
    assert found.columns["ra"].std() < 0.05 and found.columns["dec"].std() < 0.02

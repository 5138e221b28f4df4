import re
from dataclasses import replace

import numpy as np
import pytest
from gwpy.timeseries import TimeSeries

from kerr_ringdown_plugins.analysis import analyze
from kerr_ringdown_plugins.strain import read_strain

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
T0 = 1126259462.4083147
SKY = {"t0": T0, "ra": 1.95, "dec": -1.27, "psi": 0.82, "samples": 400}


def cautions(data, **options):
    return "\n".join(analyze(data, **SKY | options).meta_data["kerr_ringdown"]["warnings"])


def peak_time(message):
    return float(re.search(r"at (\d{10}\.\d+)", message)[1])


@pytest.fixture(scope="module")
def simulated(simulated_files):
    """A ringdown that switches on 2 ms before T0."""
    return {d: TimeSeries.read(path) for d, path in simulated_files.items()}


@pytest.fixture(scope="module")
def gw150914(gw150914_files):
    return {d: read_strain(path, d, T0) for d, path in gw150914_files.items()}


def test_a_start_after_the_signal_points_to_it(simulated):
    message = cautions(simulated, t0=T0 + 0.03)
    assert message.startswith("no signal") and "ms from t0" in message and "widen" not in message
    assert peak_time(message) == pytest.approx(T0 - 0.002, abs=0.003)


def test_noise_alone(simulated, simulated_segments):
    late = {d: s.crop(T0 + 1) for d, s in simulated.items()}
    assert "no transient stands out" in cautions(late, t0=T0 + 8)
    silent = [replace(each, strain=0 * each.strain) for each in simulated_segments]
    assert cautions(silent).endswith("so nothing is measured")


def test_a_start_before_the_peak(simulated):
    assert "grows" not in cautions(simulated)
    message = cautions(simulated, t0=T0 - 0.012)
    assert "after t0" in message and "widen" not in message
    assert peak_time(message) == pytest.approx(T0 - 0.002, abs=0.003)


@pytest.mark.parametrize(
    ("t0", "verdict"), [(1126259462.423, "no signal"), (1126259462.4, "the signal still grows")]
)
def test_gw150914s_times_from_papers_and_catalogues(gw150914, t0, verdict):
    message = cautions(gw150914, t0=t0)
    assert message.startswith(verdict) and "widen" not in message
    assert peak_time(message) == pytest.approx(T0, abs=0.001)


def test_gw150914_from_its_peak_is_only_too_early(gw150914):
    message = cautions(gw150914, modes="220 221", mass_range=(40, 140))
    assert message.startswith("a signal of general relativity") and message.endswith("be chosen")


@pytest.mark.parametrize(
    ("options", "name", "setting"),
    [
        ({"modes": "220 330", "inclination": np.pi}, "amplitude_scale_330 is", "amplitude_scale"),
        ({"deviations": "220"}, "delta_f_220 and delta_tau_220 are", ""),
        ({"modes": "220 440", "deviations": "440"}, "delta_tau_440 is", "delta"),
    ],
)
def test_no_wider_prior_is_advised_for_what_is_not_measured(
    simulated_segments, options, name, setting
):
    message = cautions(simulated_segments, **options)
    assert f"{name} not measured" in message and f"widen {setting}" not in message


def test_a_known_remnant_breaks_the_degeneracy_of_deviations(simulated_segments):
    known = {"mass_range": (66, 70), "spin_range": (0.66, 0.72)}
    assert "degenerate" not in cautions(simulated_segments, deviations="220", **known)


@pytest.mark.parametrize(
    ("options", "caution"),
    [
        ({"amplitude_scale_max": 3e-22}, "widen amplitude_scale_max"),
        ({"amplitude_scale_max": 1e-25}, "too faint to see; widen amplitude_scale_max"),
        ({"mass_range": (30, 60)}, "final_mass presses on the prior bound 60"),
        ({"mass_range": (67, 69)}, "both prior bounds: mass_range limits it"),
        ({"spin_range": (0.85, 0.99)}, "final_spin presses on the prior bound 0.85"),
        ({"max_evaluations": 100, "samples": 10_000}, "not converged"),
    ],
)
def test_a_prior_that_cuts_the_posterior_or_too_few_evaluations(
    simulated_segments, options, caution
):
    assert caution in cautions(simulated_segments, **options)

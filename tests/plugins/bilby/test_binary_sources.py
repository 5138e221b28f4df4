import pickle

import bilby
import numpy as np
import pytest

import kerr_ringdown as kr
from kerr_ringdown.units import SOLAR_MASS_SECONDS
from kerr_ringdown_plugins.bilby import (
    MarginalizedLikelihood,
    TimeDomainLikelihood,
    binary_ringdown,
    binary_ringdown_td,
)
from kerr_ringdown_plugins.strain import Segment

RATE, VARIANCE = 4096, 1e-44
POINT = {"chirp_mass": 900**0.6 / 65**0.2, "mass_ratio": 20 / 45, "chi_1": 0.4, "chi_2": -0.3}
POINT |= {"luminosity_distance": 400.0, "theta_jn": 1.0, "phase": 0.7}
OPTIONS = {"modes": "220 221 330", "start": 15}


def generator(**source):
    return bilby.gw.WaveformGenerator(1, RATE, waveform_arguments=OPTIONS, **source)


def expected(function, grid):
    mass, spin = kr.remnant(45, 20, 0.4, -0.3)
    view = {"inclination": 1.0, "azimuthal": 0.7, "distance": 400}
    amplitudes = kr.amplitudes(45, 20, 0.4, -0.3, **OPTIONS)
    return np.array(function(grid, amplitudes, final_mass=mass, final_spin=spin, **view))


def test_both_domains_take_bilbys_usual_parameters():
    in_time = generator(time_domain_source_model=binary_ringdown_td)
    found = list(in_time.time_domain_strain(POINT).values())
    assert found == pytest.approx(expected(kr.polarizations, in_time.time_array), abs=1e-32)
    in_frequency = generator(frequency_domain_source_model=binary_ringdown)
    found = list(in_frequency.frequency_domain_strain(POINT).values())
    truth = expected(kr.polarizations_fd, in_frequency.frequency_array)
    assert found == pytest.approx(truth, abs=1e-34)


def test_the_likelihood_is_the_gaussian_one_and_refuses_what_is_not_modelled():
    times = np.arange(200) / RATE
    signal = [0.6, -0.3] @ expected(kr.polarizations, times)
    strain = signal + np.random.default_rng(0).normal(0, VARIANCE**0.5, 200)
    data = [Segment(detector="H1", times=times, strain=strain, acf=VARIANCE * (times == 0))]
    arguments = {"antenna": {"H1": (0.6, -0.3)}, "psi": 0.0}
    source = generator(frequency_domain_source_model=binary_ringdown)
    likelihood = pickle.loads(pickle.dumps(TimeDomainLikelihood(data, source, **arguments)))
    ratio = (strain @ signal - signal @ signal / 2) / VARIANCE
    assert likelihood.log_likelihood_ratio(POINT) == pytest.approx(ratio)
    later = [0.6, -0.3] @ expected(kr.polarizations, times + 10 * 65 * SOLAR_MASS_SECONDS)
    ratio = (strain @ later - later @ later / 2) / VARIANCE
    assert likelihood.log_likelihood_ratio(POINT | {"start": 25.0}) == pytest.approx(ratio)
    assert likelihood.meta_data["start"] == 15
    tilted = {name: value for name, value in POINT.items() if name != "chi_1"}
    with pytest.raises(ValueError, match="precessing"):
        likelihood.log_likelihood_ratio(tilted | {"a_1": 0.4, "tilt_1": 1.0})
    with pytest.raises(ValueError, match="TimeDomainLikelihood"):
        MarginalizedLikelihood(data, source, **arguments)


def test_it_starts_where_the_sum_holds_and_refuses_a_typo():
    def strain(**arguments):
        maker = bilby.gw.WaveformGenerator(
            1, RATE, 0, binary_ringdown, waveform_arguments=arguments
        )
        return maker.frequency_domain_strain(POINT)["plus"]

    np.testing.assert_array_equal(strain(mode_array=None, pn_spin_order=-1), strain(start=15))
    with pytest.raises(ValueError, match="does not use mode; did you mean modes"):
        strain(mode="220 221")

import numpy as np
import pytest
from pycbc.conversions import get_final_from_initial
from pycbc.waveform import get_td_waveform

from kerr_ringdown.units import SOLAR_MASS_SECONDS
from kerr_ringdown_plugins.posteriors.imr import Binary

ALIGNED = {"mass1": 32.0, "mass2": 39.0, "spin1z": 0.3, "spin2z": -0.2}
PRECESSING = ALIGNED | {"spin1x": 0.4, "spin2y": 0.5}


@pytest.mark.parametrize(
    ("approximant", "parameters"), [("IMRPhenomTHM", ALIGNED), ("IMRPhenomTPHM", PRECESSING)]
)
def test_lal_alone_gives_pycbc_s_waveform(approximant, parameters):
    parameters = parameters | {"distance": 400.0, "inclination": 1.0, "coa_phase": 2.0}
    ours = Binary(approximant, parameters).waveform(2048)
    f_lower = 0.004 / (71 * SOLAR_MASS_SECONDS)
    theirs = get_td_waveform(approximant=approximant, delta_t=2**-11, f_lower=f_lower, **parameters)
    np.testing.assert_allclose(ours[:2], theirs, rtol=0, atol=1e-27)


@pytest.mark.parametrize(
    ("family", "parameters"), [("SEOBNRv4", ALIGNED), ("SEOBNRv4PHM", PRECESSING)]
)
def test_lal_alone_gives_pycbc_s_remnant(family, parameters):
    expected = get_final_from_initial(**parameters, approximant=family)
    assert tuple(Binary(family, parameters).remnant().values()) == expected

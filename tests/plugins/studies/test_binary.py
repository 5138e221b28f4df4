import numpy as np
import pytest
from pycbc.waveform import get_td_waveform
from scipy.linalg import solve_toeplitz

from kerr_ringdown_plugins.analysis import inject
from kerr_ringdown_plugins.fitting.request import Request
from kerr_ringdown_plugins.fitting.results import problem_of
from kerr_ringdown_plugins.posteriors.imr import Binary
from kerr_ringdown_plugins.strain import detector_response
from kerr_ringdown_plugins.studies.injections import parse_binary
from kerr_ringdown_plugins.studies.simulated import PLACE, GaussianNoise, with_binary

BINARY = "mass1=39 mass2=32"


def test_an_early_start_is_biased_and_a_late_one_is_not(command, read, tmp_path):
    done = command(
        f"inject --imr IMRPhenomT --binary {BINARY} distance=100 inclination=3.14 --zero-noise",
        "--starts 0 20 M --samples 1000 --no-plots --processes 1 --outdir",
        tmp_path,
    )
    assert done.status == 0
    assert "hold the true mass and spin at 20 M." in " ".join(done.out.split())
    early, late = read.table(tmp_path)
    assert float(late["start_ms"]) == pytest.approx(
        20 * float(late["final_mass_true"]) * 4.92549e-3
    )
    assert float(early["final_mass_q05"]) > 1.15 * float(early["final_mass_true"])
    for name in ("final_mass", "final_spin"):
        assert float(early[f"{name}_rank"]) == 0
        assert 0.1 < float(late[f"{name}_rank"]) < 0.9


@pytest.mark.parametrize("approximant", ["IMRPhenomTHM", "SEOBNRv4"])
@pytest.mark.parametrize(
    "binary",
    ["mass1=55 mass2=45 spin1z=0.33 spin2z=-0.44", "mass1=45 mass2=55 spin1z=-0.44 spin2z=0.33"],
)
def test_the_remnant_is_that_of_numerical_relativity(approximant, binary):
    # SXS:BBH:0305
    remnant = Binary(approximant, parse_binary("binary", f"{binary} distance=1")).remnant()
    assert remnant["final_mass"] == pytest.approx(95.2033, abs=0.1)
    assert remnant["final_spin"] == pytest.approx(0.692085, abs=0.003)


def test_the_peak_arrives_between_samples_at_each_detector():
    request = Request.parse(PLACE | {"psi": 0.3})
    silence = GaussianNoise.of(request, ["H1", "V1"]).recordings(request, None)
    binary = Binary("IMRPhenomT", {"mass1": 39, "mass2": 32, "distance": 400, "inclination": 1})
    plus, cross = get_td_waveform(
        approximant="IMRPhenomT",
        delta_t=2**-16,
        f_lower=0.004 / (71 * 4.92549095e-6),
        **binary.parameters,
    )
    # This model's own time is zero at the peak of the 22 mode.
    for detector, series in with_binary(silence, binary, request).series.items():
        f_plus, f_cross, delay = detector_response(detector, **PLACE, psi=0.3)
        times = (series.t0.value - PLACE["t0"] - delay) + np.arange(len(series)) / 4096
        whole = (f_plus * plus + f_cross * cross).numpy()
        expected = np.interp(times, plus.sample_times.numpy(), whole, right=0)
        assert abs(series.value - expected)[times > -0.5].max() < 0.02 * abs(whole).max()
        assert not silence.series[detector].value.any()


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_loud_signal_stays_out_of_the_spectrum_of_real_noise(simulated_files):
    given = PLACE | {"t0": 1126259457.0, "imr": "IMRPhenomT", "starts": "10M", "samples": 100}
    given["max_evaluations"] = 1
    scans = [inject(simulated_files, **given, binary=f"{BINARY} distance={d}") for d in (1e5, 10)]
    faint, loud = (problem_of(each.results["220_at_10M"]).segments for each in scans)
    for without, within in zip(faint, loud, strict=True):
        assert abs(within.strain - without.strain).max() > 1e-20
        ringing = np.exp(-without.times / 0.004) * np.cos(2 * np.pi * 250 * without.times)
        powers = [ringing @ solve_toeplitz(each.acf, ringing) for each in (without, within)]
        assert powers[1] == pytest.approx(powers[0], rel=0.02)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--imr IMRPhenomT", "binary needs mass1, mass2, distance"),
        (f"--imr IMRPhenomT --binary {BINARY} distance=400 spin=0.3", "cannot take spin;"),
        (f"--imr IMRPhenomT --binary {BINARY} distance=-1", "distance must be positive"),
        (f"--imr IMRPhenomT --binary {BINARY} distance=400 inclination=150", "degrees"),
        (f"--imr IMRPhenomT --binary {BINARY} distance=400 spin2z=1.2", "size of spin2"),
        (f"--imr IMRPhenomT --binary {BINARY} distance=400 spin1x=0.5", "cannot make this binary"),
        (f"--imr IMRPhenomt --binary {BINARY} distance=400", "try IMRPhenom"),
        (f"--imr TaylorT4 --binary {BINARY} distance=400", "with a merger"),
        (f"--imr IMRPhenomT --binary {BINARY} distance=400 --injections 3", "only without imr"),
        (f"--imr IMRPhenomT --binary {BINARY} distance=1 --zero-noise --strain H1=x", "not both"),
    ],
)
def test_bad_input(refused, tmp_path, flags, cause):
    assert cause in refused("inject --starts 0M", flags, "--outdir", tmp_path / "out")
    assert not (tmp_path / "out").exists()

"""How well the peak is found from a posterior, on binaries of other families than the templates.

Each binary is seen from three directions by H1 and L1 at design sensitivity, with a network
signal-to-noise ratio of 25. Its file has no time, phase or polarisation, and names no model.
"""

import time
import warnings

import lal
import lalsimulation as sim
import numpy as np
from gwpy.frequencyseries import FrequencySeries
from gwpy.timeseries import TimeSeries

from kerr_ringdown_plugins.posteriors import BinaryPosterior
from kerr_ringdown_plugins.posteriors.choices import choose
from kerr_ringdown_plugins.posteriors.conversions import SPINS, standard_columns
from kerr_ringdown_plugins.posteriors.imr import Binary, placed, vertex
from kerr_ringdown_plugins.strain import detector_response

BINARIES = {
    "39 + 32": (39, 32, 0, 0, 0.1, 0, 0, -0.2),
    "14 + 8": (14, 8, 0, 0, 0.3, 0, 0, 0),
    "64 + 16": (64, 16, 0, 0, 0.4, 0, 0, 0),
    "120 + 40": (120, 40, 0, 0, -0.3, 0, 0, 0),
    "150 + 110": (150, 110, 0, 0, 0.3, 0, 0, 0.2),
    "45 + 30, precessing": (45, 30, 0.6, 0.3, 0.1, -0.2, 0.4, 0),
    "75 + 25, precessing": (75, 25, 0.7, 0, 0.2, 0, 0.3, 0),
    "150 + 100, precessing": (150, 100, 0.6, 0.4, 0, 0.3, -0.5, 0.1),
}
VIEWS = ((0.4, 1.0), (1.0, 4.0), (2.4, 0.3))
T0, SKY, SNR = 1126259462.4083, (1.95, -1.27), 25
RATE, SECONDS = 8192, 16
SIZE = RATE * SECONDS
GRID = np.fft.rfftfreq(SIZE, 1 / RATE)
PSD = np.array([sim.SimNoisePSDaLIGOZeroDetHighPower(max(f, 10)) for f in GRID])


def effective_one_body(source, start):
    """h₊ - ih× as a function of the view, and the squared size of the l = 2 multipoles."""
    node = head = sim.SimInspiralChooseTDModes(
        0, 1 / RATE, *source, start, start, 1e9 * lal.PC_SI, None, 5, sim.SEOBNRv4PHM
    )
    modes = {}
    while node:
        modes[node.l, node.m], node = node.mode.data.data.copy(), node.next
    del head

    def seen(inclination, phase):
        harmonic = lal.SpinWeightedSphericalHarmonic
        return sum(h * harmonic(inclination, np.pi / 2 - phase, -2, *lm) for lm, h in modes.items())

    return seen, sum(abs(modes[2, m]) ** 2 for m in range(-2, 3))


def phenom_x(source, start):
    """Likewise, with the co-precessing 22 mode's squared size from an integral over views."""

    def seen(inclination, phase, options=None):
        view, sampling = (1e9 * lal.PC_SI, inclination, phase), (1 / RATE, start, start)
        plus, cross = sim.SimInspiralChooseTDWaveform(
            *source, *view, 0, 0, 0, *sampling, options, sim.IMRPhenomXPHM
        )
        return plus.data.data - 1j * cross.data.data

    options, modes = lal.CreateDict(), sim.SimInspiralCreateModeArray()
    for m in (2, -2):
        sim.SimInspiralModeArrayActivateMode(modes, 2, m)
    sim.SimInspiralWaveformParamsInsertModeArray(options, modes)
    return seen, sum(
        weight * abs(seen(np.arccos(cosine), phase, options)) ** 2
        for cosine, weight in zip(*np.polynomial.legendre.leggauss(3), strict=True)
        for phase in np.arange(5) * 2 * np.pi / 5
    )


def posterior(parameters, inclination, distance, scatter, rng):
    """The truth, or 40 samples around it with independent errors in masses and spins."""
    count = 40 if scatter else 1
    masses = np.array(parameters[:2])[:, None] * rng.normal(1, 0.03 * scatter, (2, count))
    spins = np.array(parameters[2:])[:, None] + rng.normal(0, 0.07 * scatter, (6, count))
    spins[[0, 1, 3, 4]] *= any(parameters[2:4])
    columns = dict(zip(("mass_1", "mass_2", *SPINS), (*masses, *spins), strict=True))
    fixed = {"ra": SKY[0], "dec": SKY[1], "iota": inclination, "luminosity_distance": distance}
    fixed |= Binary("IMRPhenomT", {"mass1": parameters[0], "mass2": parameters[1]}).remnant()
    columns |= {name: np.full(count, value) for name, value in fixed.items()}
    return BinaryPosterior(standard_columns(columns, None, []), path="simulated")


def errors(parameters, family, rng):
    """For each view, the errors in ms: of the truth without noise, and of samples in noise."""
    start = 0.006 / (sum(parameters[:2]) * lal.MTSUN_SI)
    seen, size = family((*(m * lal.MSUN_SI for m in parameters[:2]), *parameters[2:]), start)
    peak, spectrum = vertex(size, size.argmax()), FrequencySeries(PSD, frequencies=GRID)
    for inclination, phase in VIEWS:
        h, signals, delays = seen(inclination, phase), {}, {}
        for name in ("H1", "L1"):
            f_plus, f_cross, delays[name] = detector_response(name, T0, *SKY, phase)
            position = (10 + delays[name]) * RATE
            signals[name] = placed(f_plus * h.real - f_cross * h.imag, position, peak, SIZE)
        power = sum((abs(np.fft.rfft(x)) ** 2 / PSD)[GRID >= 20].sum() for x in signals.values())
        scale, pair = SNR / np.sqrt(power * 4 / RATE / SIZE), []
        for noisy in (0, 1):
            white = np.fft.rfft(rng.normal(size=(2, SIZE)))
            noise = noisy * np.fft.irfft(white * np.sqrt(PSD * RATE / 2))
            series = {
                name: TimeSeries(scale * x + n, t0=T0 - 10, sample_rate=RATE)
                for (name, x), n in zip(signals.items(), noise, strict=True)
            }
            samples = posterior(parameters, inclination, 1e3 / scale, noisy, rng)
            found = choose(samples, series, dict.fromkeys(series, spectrum)).values
            pair.append(1e3 * (found["t0"] - T0))
        yield pair


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "most samples")
    rng, began = np.random.default_rng(0), time.process_time()
    print("The largest error in ms: EOB true, EOB scattered, X true, X scattered")
    for name, parameters in BINARIES.items():
        found = np.hstack([[*errors(parameters, f, rng)] for f in (effective_one_body, phenom_x)])
        print(f"| {name} |", *(f"{max(each, key=abs):+.1f} |" for each in found.T), flush=True)
    print(f"{time.process_time() - began:.0f} CPU seconds")

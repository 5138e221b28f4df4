"""How often does each warning fire on clean data?

    python benchmarks/warning_rates.py [--injections N] [--data DIR]

It analyses real events, and whole binaries in Gaussian noise, as 220 + 221 from their peak. Every
second injection is given the true PSD; the others estimate theirs. Cautions are counted by
their kind, and those about the strain are printed whole.
"""

from __future__ import annotations

import argparse
import os
import warnings
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import lalsimulation
import numpy as np
from gwpy.frequencyseries import FrequencySeries
from gwpy.timeseries import TimeSeries
from pycbc.waveform import get_td_waveform

from kerr_ringdown_plugins.analysis import analyze
from kerr_ringdown_plugins.strain import detector_response

DETECTORS = ("H1", "L1")
GW150914 = {"t0": 1126259462.4083147, "ra": 1.95, "dec": -1.27}
EVENTS = {
    "LOSC_4_V2-1126259446-32.hdf5": GW150914,
    "GWOSC_16KHZ_R1-1126259447-32.hdf5": GW150914,
    # GW170104's whitened peak, with a sky position that has its delay between the detectors.
    "LOSC_4_V1-1167559920-32.hdf5": {"t0": 1167559936.611, "ra": 2.2, "dec": 0.5},
    "GWOSC_O4b3Disc_4KHZ_R1-1420878125-32.txt.gz": {
        "t0": 1420878141.235932,
        "ra": 2.333,
        "dec": 0.19,
    },
}
RATE, SECONDS, START = 2048, 32, 1126259446


def injections(count: int) -> Iterator[dict[str, Any]]:
    """Binaries of 40 to 200 M☉ at network signal-to-noise ratios of 15 to 300."""
    rng, size = np.random.default_rng(0), RATE * SECONDS
    frequencies = np.fft.rfftfreq(size, 1 / RATE)
    power = np.array(
        [lalsimulation.SimNoisePSDaLIGOZeroDetHighPower(max(f, 10)) for f in frequencies]
    )
    psd = FrequencySeries(power, frequencies=frequencies)
    for index in range(count):
        mass, snr = np.exp(rng.uniform(np.log([40, 15]), np.log([200, 300])))
        share, spin, phase = rng.uniform([0.5, -0.5, 0], [0.75, 0.5, np.pi])
        plus, cross = get_td_waveform(
            approximant="IMRPhenomT",
            **{"mass1": share * mass, "mass2": (1 - share) * mass, "spin1z": spin, "spin2z": spin},
            **{"coa_phase": phase, "f_lower": 15, "delta_t": 1 / RATE},
        )
        peak = np.hypot(plus.numpy(), cross.numpy()).argmax() / RATE
        signals = []
        for name in DETECTORS:
            f_plus, f_cross, delay = detector_response(name, *GW150914.values(), 0.0)
            shift = GW150914["t0"] - START + delay - peak
            seen = np.fft.rfft(f_plus * plus.numpy() + f_cross * cross.numpy(), size)
            signals.append(seen * np.exp(-2j * np.pi * frequencies * shift))
        scale = snr / np.sqrt(4 / SECONDS * np.sum(np.abs(signals) ** 2 / RATE**2 / power))
        strain = {}
        for name, signal in zip(DETECTORS, signals, strict=True):
            noise = np.fft.rfft(rng.standard_normal(size)) * np.sqrt(power * RATE / 2)
            values = np.fft.irfft(noise + scale * signal)
            strain[name] = TimeSeries(values, t0=START, sample_rate=RATE)
        given = dict.fromkeys(DETECTORS, psd) if index % 2 else None
        yield {"strain": strain, "psd": given, "mass_range": (20, 300), **GW150914}


def fired(settings: dict[str, Any]) -> set[str]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        result = analyze(modes="220 221", samples=200, **settings)
    cautions = result.meta_data["kerr_ringdown"]["cautions"]
    return {each["details"].get("text", each["kind"]) for each in cautions}


def main() -> None:
    beside = Path(__file__).resolve().parents[2] / "shared" / "data"
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--injections", type=int, default=200)
    parser.add_argument("--data", type=Path, default=os.environ.get("KERR_RINGDOWN_DATA", beside))
    arguments = parser.parse_args()

    for file, place in EVENTS.items():
        strain = {d: arguments.data / "strain" / f"{d[0]}-{d}_{file}" for d in DETECTORS}
        print(f"{file}: {', '.join(fired({'strain': strain, **place})) or 'quiet'}", flush=True)
    counts = Counter(kind for each in injections(arguments.injections) for kind in fired(each))
    for kind, count in counts.most_common():
        print(f"{count:4} of {arguments.injections}: {kind}")


if __name__ == "__main__":
    main()

"""Do the defaults claim a violation of general relativity where there is none, and find a real one?

    python benchmarks/false_alarms.py binaries OUTDIR [--count 200] [--first 0]
    python benchmarks/false_alarms.py catalogues OUTDIR
    python benchmarks/false_alarms.py power

``binaries`` plans and fits whole binaries in Gaussian noise, as `event` does for its remnant and
its test of Kerr. Their waveforms are of families that the plan does not use. It resumes.
``catalogues`` combines those tests of Kerr. ``power`` slows a ringdown, and finds the least that is
a tension. The exit status is 1 if a target is missed.
"""

import argparse
import json
import sys
import tempfile
import time
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.interpolate import CubicSpline

from kerr_ringdown.statistics.credible import CredibleRegions
from kerr_ringdown.units import SOLAR_MASS_SECONDS
from kerr_ringdown_plugins.analysis import combine
from kerr_ringdown_plugins.fitting.design import KERR_TEST, kerr_design, remnant_design
from kerr_ringdown_plugins.fitting.plan import plan
from kerr_ringdown_plugins.fitting.request import Request
from kerr_ringdown_plugins.fitting.scales import Choice
from kerr_ringdown_plugins.posteriors import read_posterior
from kerr_ringdown_plugins.posteriors.imr import Binary, placed
from kerr_ringdown_plugins.statistics.verdicts import kerr_verdict, remnant_verdict
from kerr_ringdown_plugins.strain import detector_response
from kerr_ringdown_plugins.studies.runner import FitJob
from kerr_ringdown_plugins.studies.simulated import PLACE, GaussianNoise

FAMILIES = ("SEOBNRv4HM_PA", "IMRPhenomXHM", "SEOBNRv4PHM", "IMRPhenomXPHM")
REMNANT = ("final_mass", "final_spin")


def drawn(number):
    """A binary and its signal-to-noise ratio. Half precess, and half have a posterior."""
    rng = np.random.default_rng([19, number])
    total, ratio, snr = np.exp(rng.uniform(*np.log([(30, 1, 20), (400, 5, 800)])))
    values = {"mass1": total * ratio / (1 + ratio), "mass2": total / (1 + ratio), "distance": 1e3}
    values |= {"inclination": np.arccos(rng.uniform(-1, 1)), "coa_phase": rng.uniform(0, 6.28)}
    for body in "12":
        values[f"spin{body}z"] = rng.uniform(-0.5, 0.5)
        if "P" in FAMILIES[number % 4][-3:-2]:
            across = rng.uniform(0, 0.5) * np.exp(2j * np.pi * rng.random())
            values |= {f"spin{body}x": across.real, f"spin{body}y": across.imag}
    return Binary(FAMILIES[number % 4], values), snr, number % 8 < 4


def simulated(binary, snr, seed, slower=1.0):
    """The settings of an analysis of this binary in H1 and L1, and its distance in Mpc."""
    rng, total = np.random.default_rng(seed), sum(binary.parameters[f"mass{n}"] for n in "12")
    rate = 4096 if total > 50 else 8192
    place = PLACE | {"psi": rng.uniform(0, np.pi)}
    request = Request.parse(place | {"sample_rate": rate, "f_min": 8})
    noise = GaussianNoise.of(request).recordings(request, rng)
    plus, cross, peak = binary.waveform(rate)
    times = np.arange(len(plus)) / rate - peak
    late = np.where(times > 0, times / slower, times)
    signals, power = {}, 0.0
    for name, series in noise.series.items():
        f_plus, f_cross, delay = detector_response(name, **place)
        wave = CubicSpline(times, f_plus * plus + f_cross * cross)(late)
        position = (place["t0"] - series.t0.value + delay) * rate
        signals[name] = placed(wave, position, peak * rate, len(series))
        f, psd = np.fft.rfftfreq(len(series), 1 / rate), noise.spectra[name]
        weights = (f > 10) / np.interp(f, psd.frequencies.value, psd.value)
        power += 4 * abs(np.fft.rfft(signals[name])) ** 2 @ weights / (rate * len(series))
    scale = snr / np.sqrt(power)
    strain = {name: series + scale * signals[name] for name, series in noise.series.items()}
    return {"strain": strain, "psd": dict(noise.spectra), **place}, 1e3 / scale


def posterior(binary, snr, distance, place, seed, whole=True):
    """Samples about the truth, which narrow with the loudness and are offset as noise would."""
    rng, p, size = np.random.default_rng(seed), binary.parameters, 20 / snr

    def scatter(width):
        return width * size * (rng.standard_normal(300) + 0.7 * rng.standard_normal())

    remnant, total, ratio = binary.remnant(), scatter(0.02), scatter(0.03)
    columns = {
        "final_mass": remnant["final_mass"] * (1 + total),
        "final_spin": np.clip(remnant["final_spin"] + total + scatter(0.01), -0.98, 0.98),
    }
    if whole:
        columns |= {"mass_1": p["mass1"] * (1 + total + ratio * p["mass2"] / p["mass1"])}
        columns |= {"mass_2": p["mass2"] * (1 + total - ratio), "luminosity_distance": distance}
        names = [f"spin_{body}{axis}" for body in "12" for axis in "xyz"]
        for name, spin in zip(names, binary.spins, strict=True):
            columns[name] = spin + scatter(0.04) * (name[-1] == "z" or not binary.is_aligned)
        columns |= {"theta_jn": np.clip(p["inclination"] + scatter(0.1), 0.01, 3.13)}
        columns |= {"ra": place["ra"], "dec": place["dec"], "geocent_time": place["t0"]}
    with tempfile.NamedTemporaryFile(suffix=".txt") as file:
        table = np.transpose(np.broadcast_arrays(*columns.values()))
        np.savetxt(file.name, table, header=" ".join(columns), comments="")
        return read_posterior(file.name)


def planned(binary, snr, seed, has_posterior, slower=1.0):
    """The plan, and the record of a fit. Without a posterior, the remnant alone is compared."""
    values, distance = simulated(binary, snr, seed, slower)
    samples = posterior(binary, snr, distance, values, seed, has_posterior)
    if has_posterior:
        given = {name: values[name] for name in ("strain", "psd")} | {"posterior": samples}
        found = plan(Request.parse(given | {"samples": 700}))
    else:
        values |= {"start": "0M", "samples": 700}
        found = plan(Request.parse(values))
        if found.expected is None:  # too faint for the pilot, so the user is asked for a mass
            found = plan(Request.parse(values | {"reference_mass": binary.remnant()["final_mass"]}))
    chosen = {KERR_TEST: Choice(None, "as event does")}
    return found, replace(found, posterior=samples, choices=chosen).provenance


def fitted(found, record, design):
    request = found.request_of(design).replace(deviations=design.deviations)
    return FitJob.of("fit", request, found.observer(request), record)()


def one(number, folder):
    binary, snr, has_posterior = drawn(number)
    found, record = planned(binary, snr, number, has_posterior)
    row = {"number": number, "family": binary.approximant, "snr": snr, **binary.parameters}
    row |= {"has_posterior": has_posterior, **binary.remnant()}
    row["peak_error"] = (found.merger - PLACE["t0"]) / (row["final_mass"] * SOLAR_MASS_SECONDS)
    for name, choose in (("remnant", remnant_design), ("kerr", kerr_design)):
        design, started = choose(found.expected, found.request), time.process_time()
        file, fit = fitted(found, record, design)
        row[name] = design._asdict() | {"seconds": time.process_time() - started}
        row[name]["cautions"] = [" ".join(each.topic) for each in fit.cautions]
        if name == "kerr":
            verdict = kerr_verdict(fit, *design.deviations)
            (folder / f"{number:03}.json").write_bytes(file)
        else:
            verdict, columns = remnant_verdict(fit), json.loads(file)["posterior"]["content"]
            regions = CredibleRegions([columns[n] for n in REMNANT])
            row["level"] = regions.level([row[n] for n in REMNANT])
            row["mass_error"] = np.std(columns["final_mass"]) / row["final_mass"]
        row[name] |= verdict._asdict()
    return row


def binaries(folder, first, count):
    folder.mkdir(parents=True, exist_ok=True)
    for number in range(first, first + count):
        if not (path := folder / f"row_{number:03}.json").exists():
            path.write_text(json.dumps(one(number, folder)))
    rows = [json.loads(path.read_text()) for path in sorted(folder.glob("row_*.json"))]
    groups = {"all": rows, **{f: [r for r in rows if r["family"] == f] for f in FAMILIES}}
    groups["with a posterior"] = [r for r in rows if r["has_posterior"]]
    groups["without"] = [r for r in rows if not r["has_posterior"]]
    for low, high in ((20, 70), (70, 240), (240, 800)):
        groups[f"SNR {low} to {high}"] = [r for r in rows if low <= r["snr"] < high]
    print(
        "| binaries | count | 90 % holds | remnant: tension | no test | Kerr: tension | no test |"
    )
    for name, group in groups.items():
        counts = [
            sum(r[test]["outcome"] == outcome for r in group)
            for test in ("remnant", "kerr")
            for outcome in ("tension", "no test")
        ]
        held = sum(r["level"] <= 0.9 for r in group)
        print("|", " | ".join(map(str, (name, len(group), held, *counts))), "|")
        if name == "all":
            is_met = held >= 0.83 * len(rows) and max(counts[::2]) <= 0.03 * len(rows)
    return is_met


def catalogues(folder):
    files, outcomes = sorted(folder.glob("[0-9]*.json")), []
    for size in (15, 100):
        for first in range(0, len(files) - size + 1, size):
            record = combine(files[first : first + size]).meta_data["kerr_ringdown_combination"]
            print(
                size,
                record["parameters"],
                len(record["events"]),
                record["verdicts"],
                record["predicted_bias"],
            )
            outcomes += record["verdicts"].values()
    return "tension" not in outcomes


def power():
    values = {"mass1": 39.0, "mass2": 32.0, "distance": 1e3, "inclination": 0.6}
    binary, least = Binary(FAMILIES[0], values), {}
    for snr in (40, 80, 160, 300, 800):
        for percent in (1, 2, 3, 5, 7, 10, 15, 20, 30, 40):
            if percent * snr < 800:
                continue
            outcomes = []
            for seed in range(3):
                found, record = planned(binary, snr, seed, True, 1 + percent / 100)
                fit = fitted(found, record, remnant_design(found.expected, found.request)).summary
                outcomes.append(remnant_verdict(fit).outcome)
                if outcomes[-1] != "tension":
                    break
            else:
                least[snr] = percent
                break
        print(
            f"SNR {snr}: a tension in 3 of 3 draws of noise from {least.get(snr, '> 40')} % slower"
        )
    return least.get(300, 100) <= 20


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("task", choices=("binaries", "catalogues", "power"))
    parser.add_argument("outdir", nargs="?", type=Path)
    parser.add_argument("--count", type=int, default=200)
    parser.add_argument("--first", type=int, default=0)
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    if given.task == "binaries":
        sys.exit(not binaries(given.outdir, given.first, given.count))
    sys.exit(not (catalogues(given.outdir) if given.task == "catalogues" else power()))

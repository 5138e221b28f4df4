"""Forecasts against full analyses, and the cost of a population.

python forecast.py analyses [NETWORK ...]
python forecast.py theories
python forecast.py population [BINARIES [NETWORK]]
"""

import sys
import time
import warnings

import numpy as np
import pandas as pd

from kerr_ringdown_plugins.analysis import forecast, inject

SKY = {"ra": 1.95, "dec": -1.27, "psi": 0.82}
NAMES = ("mass1", "mass2", "spin1z", "spin2z", "distance", "inclination")
# The binary, its start in M and its modes. The plan chooses what is None.
CASES = {
    "H1 L1": [
        ((39, 32, 0, 0, 440, 2.7), None, None),
        ((39, 32, 0, 0, 60, 2.7), 10, "220 221"),
        ((39, 32, 0, 0, 100, 2.0), 18, "220"),
        ((90, 30, 0.5, 0, 100, 1.0), 20, "220 330"),
        ((200, 150, 0.8, 0.8, 700, 0.5), None, None),
    ],
    "ET CE": [
        ((60, 20, 0, 0, 300, 1.0), 15, None),
        ((60, 30, 0, 0, 500, 1.0), 20, "220 330"),
        ((36, 29, 0.3, -0.3, 100, 0.3), 10, "220 221"),
        ((15, 12, -0.5, 0, 300, 0.5), 15, "220"),
        ((500, 250, 0.6, 0.2, 4000, 0.8), None, None),
    ],
    "LISA": [
        ((2e6, 1e6, 0, 0, 16000, 0.8), None, None),
        ((4e5, 3e5, 0.3, 0, 4000, 0.4), None, None),
        ((2e7, 5e6, 0.6, 0, 30000, 1.0), None, None),
    ],
}


def analysed(binary, detectors, row, **more):
    """The posterior of the binary's whole signal, without noise."""
    found = inject(
        imr="IMRPhenomTHM",
        binary=binary,
        detectors=detectors,
        zero_noise=True,
        starts=f"{row['start_M']:g} M",
        samples=1000,
        max_evaluations=200_000,
        processes=1,
        **SKY,
        **more,
    )
    return next(iter(found.results.values())).posterior


def analyses(networks):
    rows = []
    print("network, mass, SNR, start, modes, freed mode, flaw; ratio of SNR, second error, ratios")
    for detectors in networks:
        for values, start, modes in CASES[detectors]:
            binary = dict(zip(NAMES, values, strict=True))
            start = start and f"{start} M"
            found = forecast(binary, detectors=detectors, start=start, modes=modes, **SKY)
            row, table = found.binaries.iloc[0], found.table
            modes = row["modes"].split("+")
            case = {"network": detectors, "mass": round(row["final_mass"]), "snr": found.snr}
            case |= {"start": row["start_M"], "modes": row["modes"]}
            fits = [(row, {"final_mass": "final_mass", "final_spin": "final_spin"}, [])]
            if len(modes) > 1:
                best = table[table["fitted"]].iloc[1:].sort_values("sigma_delta_f").iloc[0]
                names = {name: f"{name}_{best['mode']}" for name in ("delta_f", "delta_tau")}
                fits += [(best, names, [best["mode"]])]
            for own, names, freed in fits:
                full = analysed(binary, detectors, row, modes=modes, deviations=freed or None)
                ratios = [own[f"sigma_{n}"] / full[column].std() for n, column in names.items()]
                rows.append(
                    case
                    | {"freed": "".join(freed), "flaw": own["flaw"]}
                    | {"snr ratio": found.snr / full["network_optimal_snr"].median()}
                    | {"second error": own[f"sigma_{[*names][1]}"]}
                    | {"ratio 1": ratios[0], "ratio 2": ratios[1]}
                )
                print(
                    *(round(x, 2) if isinstance(x, float) else x for x in rows[-1].values()),
                    flush=True,
                )
    table = pd.DataFrame(rows)
    for holds, part in table.groupby(table["flaw"].isna()):
        ratios = part[["ratio 1", "ratio 2"]].to_numpy()
        print(f"holds={holds}: {ratios.size} errors, {ratios.min():.2f} to {ratios.max():.2f}")


def theories():
    for spectrum, name, values in (
        ("kerr-newman", "final_charge", (36, 33, 0, 0, 400, 0.3)),
        ("kerr-newman", "final_charge", (500, 300, 0.3, 0.3, 500, 0.3)),
        ("parspec", "domega0", (500, 250, 0.6, 0.2, 1500, 0.8)),
    ):
        binary = dict(zip(NAMES, values, strict=True))
        found = forecast(binary, detectors="ET CE", spectrum=spectrum, **SKY)
        row = found.binaries.iloc[0]
        full = analysed(binary, "ET CE", row, modes=row["modes"].split("+"), spectrum=spectrum)
        print(spectrum, row["modes"], row["start_M"], row["theory_flaw"], end=": ")
        print(f"bound {row[f'bound_{name}']:.3f}, in full {full[name].abs().quantile(0.9):.3f}")


def population(count=10_000, detectors="ET CE"):
    rng, count = np.random.default_rng(0), int(count)
    heavier = np.exp(rng.uniform(*np.log([1e5, 1e7] if detectors == "LISA" else [10, 100]), count))
    table = pd.DataFrame(
        {
            "mass1_source": heavier,
            "mass2_source": heavier * rng.uniform(0.2, 1, count),
            "spin1z": rng.uniform(-0.5, 0.8, count),
            "spin2z": rng.uniform(-0.5, 0.8, count),
            "redshift": 3 * rng.power(2, count),
            "inclination": np.arccos(rng.uniform(-1, 1, count)),
        }
    )
    began = time.process_time()
    quick = forecast(binaries=table, detectors=detectors).binaries
    plans, seconds = quick["planned_for"].nunique(), time.process_time() - began
    print(f"{count} binaries in {detectors}: {seconds:.0f} CPU seconds, {plans} plans")
    print(f"{np.mean(quick['bias'] > 1):.1%} are biased by over 1σ")
    some = quick.index[quick["snr"] > 10][-30:]
    quick, own = quick.loc[some], forecast(binaries=table.loc[some], detectors=detectors).binaries
    print("30 with an SNR above 10, against their own plans: 10th, 50th and 90th percentiles")
    print("start, later by", np.percentile(quick["start_M"].values - own["start_M"], [10, 50, 90]))
    for name in ("snr", "sigma_final_mass", "sigma_final_spin"):
        print(name, np.percentile(quick[name].values / own[name], [10, 50, 90]).round(2))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if sys.argv[1:2] == ["population"]:
        population(*sys.argv[2:])
    elif sys.argv[1:2] == ["theories"]:
        theories()
    else:
        analyses(sys.argv[2:] or CASES)

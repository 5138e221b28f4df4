"""From waveforms to a formula for the amplitude of the mode 220.

    python learn_amplitudes.py [SIMULATION ...]

Each simulation is a file or folder whose metadata give the binary. With none, LAL's IMRPhenomTHM
stands in for binaries without spin. This writes amplitudes.csv and amplitude_220.json, in place of
those of an earlier run.
"""

import sys

import numpy as np
import pandas as pd

import kerr_ringdown as kr
from kerr_ringdown_plugins.numerical_relativity import Simulation, fit_catalog


def stand_in(q: float) -> Simulation:
    """The (2, 2) multipole of a binary of mass ratio q, as r·h/M against t/M."""
    import lal
    import lalsimulation

    total = 100.0  # solar masses, which scale out
    seconds, metres = total * lal.MTSUN_SI, total * lal.MRSUN_SI
    masses = np.array([q, 1]) / (1 + q) * total * lal.MSUN_SI
    step, frequency = 0.25 * seconds, 0.015 / seconds
    modes = lalsimulation.SimIMRPhenomTHM_Modes(
        *masses, 0, 0, metres, step, frequency, frequency, 0, None
    )
    h22 = lalsimulation.SphHarmTimeSeriesGetMode(modes, 2, 2).data.data
    eta = q / (1 + q) ** 2
    metadata = {
        "q": q,
        "final_mass": lalsimulation.SimIMRPhenomXFinalMass2017(eta, 0, 0),
        "final_spin": lalsimulation.SimIMRPhenomXFinalSpin2017(eta, 0, 0),
    }
    return Simulation(np.arange(h22.size) * step / seconds, {(2, 2): h22.copy()}, metadata)


def main(paths: list[str]) -> None:
    simulations = paths or {f"q={q:.2f}": stand_in(q) for q in np.geomspace(1, 8, 12).tolist()}
    rows = fit_catalog(simulations, modes="220 221", scan=(10, 50, 2))
    pd.DataFrame(rows).to_csv("amplitudes.csv", index=False)
    rows = [row for row in rows if row["stable_220"] and "eta" in row]
    names = [name for name in ("eta", "chi_plus", "chi_minus") if all(name in row for row in rows)]
    model = kr.gmvp(
        [[row[name] for name in names] for row in rows],
        [row["amplitude_220"] for row in rows],
        max_degree=3,
        names=names,
        target="amplitude_220",
    )
    model.save("amplitude_220.json", overwrite=True)
    print(model.formula())
    print(f"{len(rows)} simulations; rms error {model.errors.rms:.2g}")


if __name__ == "__main__":
    main(sys.argv[1:])

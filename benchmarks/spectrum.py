"""Cost and accuracy of the learned fits, beside pykerr and the paper's fits.

    OMP_NUM_THREADS=1 python benchmarks/spectrum.py cost
    python benchmarks/spectrum.py accuracy [--plot docs/images/accuracy.png] [--seed N]

Times are CPU times, the best of several interleaved rounds. Accuracy takes a few minutes.
"""

import argparse
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pykerr
from timing import best_times
from tqdm import tqdm

import kerr_ringdown as kr
from kerr_ringdown.spectrum import learned
from kerr_ringdown.spectrum.modes import Mode, parse_modes
from kerr_ringdown.spectrum.published import FREQUENCY, MIXING
from kerr_ringdown.units import SOLAR_MASS_SECONDS

# Overtones and largest |j| of each row of the table.
RANGES = [
    (range(4), 0.99),
    (range(3), 0.9999),
    (range(3, 4), 0.999),
    (range(4, 8), 0.99),
    (range(4), 0.99999),
    (range(4, 6), 0.9999),
    (range(6, 8), 0.999),
]
PYKERR_LIMIT = 0.9997


def import_times():
    """CPU seconds to import numpy, and then to import the package and get one frequency."""
    script = (
        "import time; a = time.process_time(); import numpy; b = time.process_time(); "
        "import kerr_ringdown as kr; kr.frequency(2, 2, 0, 0.7, fits='learned'); "
        "print(b - a, time.process_time() - b)"
    )
    runs = [subprocess.check_output([sys.executable, "-c", script]).split() for _ in range(15)]
    return np.array(runs, float).min(axis=0)


def cost():
    files = [path for path in Path(kr.__file__).parent.rglob("*") if path.is_file()]
    size = sum(path.stat().st_size for path in files)
    data = sum(path.stat().st_size for path in files if path.parent.name == "data")
    print(f"core on disk: {size / 1e6:.2f} MB, of which fits {data / 1e6:.2f} MB")
    numpy, ours = import_times()
    print(f"import and first frequency: {ours * 1e3:.1f} ms, {ours / numpy:.0%} of numpy's import")

    rng = np.random.default_rng(0)

    def per_spin(functions, size=None):
        """Seconds for each spin, given alone or in an array of `size`."""
        if size is None:
            return np.array(best_times(functions, lambda: rng.uniform(-0.99, 0.99, 500).tolist()))
        return np.array(best_times(functions, lambda: [rng.uniform(-0.99, 0.99, size)])) / size

    def pykerr_pair(mode, spin):
        return pykerr.qnmfreq(1.0, spin, *mode), pykerr.qnmtau(1.0, spin, *mode)

    for mode in [(2, 2, 0), (2, 2, 5), (7, 3, 7), (2, 0, 7)]:
        ours = partial(kr.frequency, *mode, fits="learned")
        peer, one = per_spin([partial(pykerr_pair, mode), ours])
        (many,) = per_spin([ours], 10_000)
        print(
            f"{Mode(*mode).label}: pykerr {peer * 1e6:.1f} us; one spin {one * 1e6:.2f} us "
            f"({peer / one:.1f}x); in an array {many * 1e9:.0f} ns ({peer / many:.0f}x)"
        )
    for labels in ["220 221", "220 221 330 210 440 320"]:
        stack = learned.stack(parse_modes(labels), True)
        (one,), (many,) = per_spin([stack]), per_spin([stack], 20_000)
        print(
            f"{labels} with {sum(map(len, stack.lbars))} mixing terms: "
            f"one spin {one * 1e6:.1f} us; in an array {many * 1e9:.0f} ns"
        )
    (inverse,) = per_spin([lambda spins: kr.mass_and_spin(250.0, 0.004 + 0.001 * spins)], 10_000)
    print(f"mass_and_spin: {inverse * 1e6:.2f} us for each entry of an array")


def stretch(spin):
    """The plot's axis: the number of nines in |j|, with the sign of j."""
    return -np.sign(spin) * np.log10(1 - np.abs(spin))


def own_spins(mode, rng):
    """Spins in every piece of a mode however short, at both sides of each edge, and at limits."""
    edges = np.array(learned.family(mode).edges)
    inside = rng.uniform(edges[:-1], edges[1:], (40, edges.size - 1)).ravel()
    angles = np.concatenate([inside, edges - 1e-9, edges + 1e-9])
    limits = np.unique([limit for _, limit in RANGES])
    return np.concatenate([np.sin(angles * np.pi / 2), limits, -limits, [0.0]])


def errors(mode, spins, truth, fits="learned", lbars=None):
    """The errors in ω̃ (relative), the damping rate (relative) and σ (the worst over l̄)."""
    omega = kr.frequency(*mode, spins, fits=fits)
    lbars = range(max(2, abs(mode.m)), len(truth.sigma)) if lbars is None else lbars
    mixing = [abs(kr.mixing(k, *mode, spins, fits=fits) - truth.sigma[k]) for k in lbars]
    damping = abs(omega.imag / truth.omega.imag - 1)
    return np.array([abs(omega / truth.omega - 1), damping, np.max(mixing, axis=0)])


def pykerr_error(mode, spins, truth):
    found = np.full(spins.size, np.nan, complex)
    for index in np.flatnonzero(abs(spins) <= PYKERR_LIMIT):
        root = pykerr.qnm.qnmomega(spins[index], *mode)
        found[index] = complex(abs(root.real), abs(root.imag))
    return abs(found - truth.omega) / abs(truth.omega)


def inversion_error(mode, spins, truth):
    """The worst error in the spin or a unit mass, where only one black hole matches."""
    limit = max(limit for overtones, limit in RANGES[:4] if mode.n in overtones)
    worst = 0.0
    for spin, omega in zip(spins, truth.omega / SOLAR_MASS_SECONDS, strict=True):
        if abs(spin) <= limit:
            try:
                found = kr.mass_and_spin(omega.real / (2 * np.pi), 1 / omega.imag, mode)
            except ValueError as error:
                if "more than one" not in str(error):
                    raise
            else:
                worst = max(worst, abs(found[0] - 1), abs(found[1] - spin))
    return worst


def accuracy(seed, picture):
    from kerr_ringdown_plugins.training import leaver
    from kerr_ringdown_plugins.training.run import ALL_MODES

    rng = np.random.default_rng(seed)
    nines = np.concatenate([rng.uniform(-5, 5, 160), rng.uniform(-1, 1, 60), [-2e-4, 2e-4]])
    common = np.sort(np.sign(nines) * (1 - 10 ** -abs(nines)))
    worst = {row: [(0.0, "")] * 3 for row in RANGES}
    curves, count, inverse = {}, 0, (0.0, "")

    def raise_curve(name, values, shown):
        curve = curves.setdefault(name, np.full(common.size, np.nan))
        curve[shown] = np.fmax(curve[shown], values[: shown.sum()])

    for mode in tqdm(ALL_MODES, unit="mode"):
        spins = np.concatenate([common, own_spins(mode, rng)])
        valid = abs(spins) <= learned.VALIDATED_SPIN[mode.n]
        spins, shown = spins[valid], valid[: common.size]
        truth, count = leaver.solve(*mode, spins), count + spins.size
        inverse = max(inverse, (inversion_error(mode, spins, truth), mode.label))
        other = mode._replace(m=-mode.m)
        found = np.maximum(
            errors(mode, spins, truth), errors(other, -spins, leaver.solve(*other, -spins))
        )
        for overtones, limit in (row for row in RANGES if mode.n in row[0]):
            largest = [(value, mode.label) for value in found[:, abs(spins) <= limit].max(axis=1)]
            worst[overtones, limit] = list(map(max, worst[overtones, limit], largest))
        name = "learned, n ≤ 3" if mode.n <= 3 else "learned, n ≥ 4"
        raise_curve((0, name), found[0], shown)
        raise_curve((1, name), found[2], shown)
        raise_curve((0, "pykerr"), pykerr_error(mode, spins, truth), shown)
        if mode in FREQUENCY:
            lbars = [key[0] for key in MIXING if key[1:] == mode]
            paper = errors(mode, spins, truth, "london2018", lbars)
            raise_curve((0, "london2018, its 9 modes"), paper[0], shown)
            raise_curve((1, "london2018, its 9 modes"), paper[2], shown)
    print(f"{count} spins of {len(ALL_MODES)} families, each for both signs of m")
    print("overtones, spins: worst error in frequency, damping rate and mixing (and its mode)")
    for (overtones, limit), row in worst.items():
        cells = "  ".join(f"{value:.1e} ({label})" for value, label in row)
        print(f"n = {overtones[0]}-{overtones[-1]}, |j| <= {limit:<7}: {cells}")
    print(f"mass_and_spin over the first four rows: {inverse[0]:.1e} ({inverse[1]})")
    if picture:
        plot(common, curves, picture)


def plot(spins, curves, path):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 6.5), layout="constrained")
    panels = figure.subplots(2, sharex=True)
    colours = dict(zip(sorted({name for _, name in curves}), ["C0", "C9", "C1", "C3"], strict=True))
    for (panel, name), values in sorted(curves.items()):
        panels[panel].semilogy(stretch(spins), values, color=colours[name], label=name, lw=1.2)
    ticks = np.array([0.9, 0.99, 0.999, 0.9999, 0.99999])
    ticks = np.concatenate([-ticks[::-1], [0], ticks])
    panels[1].set_xticks(stretch(ticks), [f"{tick:g}" for tick in ticks], fontsize=8)
    panels[0].set(ylabel="worst relative error in frequency", ylim=(1e-10, 1))
    panels[1].set(xlabel="spin", ylabel="worst absolute error in mixing", ylim=(1e-8, 1))
    for panel in panels:
        panel.grid(alpha=0.3)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
    figure.savefig(path, dpi=110)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("part", choices=["cost", "accuracy"])
    parser.add_argument("--seed", type=int, default=0, help="of the spins")
    parser.add_argument("--plot", type=Path, help="where to save the plot of error against spin")
    arguments = parser.parse_args()
    if arguments.part == "cost":
        cost()
    else:
        accuracy(arguments.seed, arguments.plot)

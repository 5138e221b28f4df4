"""Learn the fits of kerr_ringdown.remnant and kerr_ringdown.amplitudes again, from their table."""

import argparse
import json
import sys
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from kerr_ringdown import gmvp, mixing
from kerr_ringdown._files import atomic_path, free_folder
from kerr_ringdown.learn import Model
from kerr_ringdown.spectrum.modes import AnyMode, Mode, parse_modes
from kerr_ringdown.waveform.binary_fits import (
    AMPLITUDE_NAMES,
    INDEX_FILE,
    INDEX_VERSION,
    MODES,
    REMNANT,
    REMNANT_NAMES,
    Binary,
)
from kerr_ringdown_plugins.tables import Table, read_table

_CREDIT = (
    "Learned from simulations by the SXS Collaboration (arXiv:1904.04831), as tabulated by Cheung "
    "et al. (arXiv:2310.04489) in jaxqualin: MIT licence, copyright 2023 Mark Ho-Yeuk Cheung"
)
_REMNANT_DEGREE = 7
# From this δ on, the phase of 330 stays well within a right angle of its value at large δ.
_CLEARLY_UNEQUAL = 0.15


@dataclass(frozen=True)
class Simulations:
    """One entry for each simulation. A mode that was not found in one has NaN there.

    `amplitudes` are as `kerr_ringdown.amplitudes` gives them at the peak, and `spreads` are how
    far each wandered over the window that it was measured in.
    """

    names: np.ndarray
    batches: np.ndarray
    binary: Binary
    remnant: np.ndarray  # (2, simulations)
    amplitudes: dict[str, np.ndarray]
    spreads: dict[str, np.ndarray]


def read_simulations(path: str | Path) -> Simulations:
    """Read jaxqualin's table of all modes, and bring it to this package's conventions."""
    table = read_table(path, expected="A_med")
    names, first, owners = np.unique(
        table.text("simulation"), return_index=True, return_inverse=True
    )
    q, spin1, spin2, mass, size = (
        table.column(name)[first] for name in ("q", "chi1z", "chi2z", *REMNANT)
    )
    spin = np.where(table.text("retro")[first] == "True", -size, size)

    def measured(mode: AnyMode) -> np.ndarray:
        values, rows = np.full((3, len(names)), np.nan), _rows_of(table, mode)
        amplitude, phase = (table.column(f"{name}_med")[rows] for name in ("A", "phi"))
        ranges = (table.column(f"{n}_hi") - table.column(f"{n}_low") for n in ("A", "phi"))
        radial, angular = (each[rows] for each in ranges)
        values[:, owners[rows]] = amplitude, phase, np.hypot(radial, amplitude * angular)
        return values

    # Each simulation has its own azimuth. This one makes 220 real and positive in LAL's sign.
    azimuth = (np.pi - measured(Mode(2, 2, 0))[1]) / 2
    amplitudes, spreads = {}, {}
    for mode in parse_modes(MODES):
        amplitude, phase, spread = measured(mode)
        value = -amplitude * np.exp(1j * (phase + abs(mode.m) * azimuth))
        if mode.m < 0:
            # The table finds a counter-rotating mode as its mirror image, in the multipole -m.
            value = (-1) ** mode.l * value.conj()
        scale = mass * (mixing(mode.l, *mode, spin).real if isinstance(mode, Mode) else 1)
        amplitudes[mode.label], spreads[mode.label] = value / scale, spread / scale
    binary = Binary(q / (1 + q), 1 / (1 + q), spin1, spin2)
    signs = _odd_signs(binary, amplitudes)
    for mode in parse_modes(MODES):
        amplitudes[mode.label] *= signs**mode.m
    batches = table.text("batch")[first]
    return Simulations(names, batches, binary, np.array([mass, spin]), amplitudes, spreads)


def _rows_of(table: Table, mode: AnyMode) -> np.ndarray:
    """The rows of a mode in its own multipole. The table's signs refer to the remnant's spin."""
    plain, flipped = (
        "x".join(f"{'-' * (sign * m < 0)}{l}.{abs(m)}.{n}" for l, m, n in mode.parents)
        for sign in (1, -1)
    )
    labels = np.where(table.text("retro") == "True", flipped, plain)
    in_multipole = (table.column("l") == mode.l) & (table.column("m") == abs(mode.m))
    return in_multipole & (table.text("mode") == labels)


def _odd_signs(binary: Binary, amplitudes: dict[str, np.ndarray]) -> np.ndarray:
    """220 fixes the azimuth only up to π. Choose it so that the odd modes vary smoothly."""
    x = np.transpose(binary.amplitude_variables())
    signs = np.where(amplitudes["330"].imag > 0, 1.0, -1.0)
    trusted = (x[:, 0] > _CLEARLY_UNEQUAL) & np.isfinite(amplitudes["330"])
    for _ in range(2):
        agreement = np.zeros(len(x))
        for label in ("210", "330"):
            f = amplitudes[label] / binary.eta
            rows = trusted & np.isfinite(f)
            symmetry = {("x0", "x2"): "odd"}
            model = gmvp(
                x[rows], (signs * f)[rows], symmetry=symmetry, max_degree=3, robust=True, folds=0
            )
            agreement += np.nan_to_num((f.conj() * model(x)).real)
        signs, trusted = np.where(agreement < 0, -1.0, 1.0), np.ones(len(x), dtype=bool)
    return signs


def learn(name: str, simulations: Simulations, chosen: np.ndarray) -> Model:
    """The model of "final_mass", "final_spin" or a mode, from the `chosen` simulations."""
    binary = simulations.binary
    if name in REMNANT:
        index, (variables, limits, factors) = REMNANT.index(name), binary.plunge()
        f = (simulations.remnant[index] - limits[index]) / factors[index]
        weights = factors[index] ** 2
        names, parity, degree = REMNANT_NAMES, "even", _REMNANT_DEGREE
    else:
        variables, f = binary.amplitude_variables(), simulations.amplitudes[name] / binary.eta
        f = f.real if name == "220" else f
        spreads = simulations.spreads[name] / binary.eta
        # A flat window does not make a measurement exact, so no weight may be far above the rest.
        weights = 1 / (spreads**2 + np.nanmedian(spreads[chosen]) ** 2)
        names, parity, degree = AMPLITUDE_NAMES, ("even", "odd")[parse_modes(name)[0].m % 2], 6
    found = chosen & np.isfinite(f)
    return gmvp(
        np.transpose(variables),
        np.where(found, f, 0),
        weights=np.where(found, weights, 0),
        names=names,
        target=f"P_{name.removeprefix('final_')}",
        symmetry={(names[0], names[2]): parity},
        max_degree=degree,
        robust=True,
        folds=0,
    )


def relative_error(model: Model, simulations: Simulations, label: str, chosen: np.ndarray) -> float:
    """The median distance of the `chosen` simulations from a mode's model, over its size."""
    binary, measured = simulations.binary, simulations.amplitudes[label]
    predicted = binary.eta * model(np.transpose(binary.amplitude_variables()))
    rows = chosen & np.isfinite(measured) & (predicted != 0)
    return float(np.median(np.abs(measured[rows] / predicted[rows] - 1)))


def regenerate(table: Path, outdir: Path, *, overwrite: bool = False) -> None:
    """Learn every model from all simulations, save it in `outdir`, and print it."""
    names = (*REMNANT, *MODES)
    folder = free_folder(outdir, [] if overwrite else [INDEX_FILE, *(f"{n}.json" for n in names)])
    simulations = read_simulations(table)
    everything = np.ones(len(simulations.names), dtype=bool)
    models = {name: learn(name, simulations, everything) for name in names}
    errors = {mode: relative_error(models[mode], simulations, mode, everything) for mode in MODES}
    index = {"version": INDEX_VERSION, "credit": _CREDIT, "relative_errors": errors}
    folder.mkdir(parents=True, exist_ok=True)
    with atomic_path(folder / INDEX_FILE, overwrite=overwrite) as scratch:
        scratch.write_text(json.dumps(index, indent=1) + "\n", encoding="utf-8")
    for name, model in models.items():
        replace(model, region=None).save(folder / f"{name}.json", overwrite=overwrite)
        print(model)
        print(f"    set aside: {' '.join(simulations.names[list(model.outliers)]) or 'none'}")


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    parser = argparse.ArgumentParser(
        prog="python -m kerr_ringdown_plugins.training.binaries", description=__doc__
    )
    parser.add_argument("table", type=Path, help="jaxqualin_all_modes.csv; see docs/binaries.md")
    parser.add_argument("--outdir", type=Path, default="binary-fits", help="default: %(default)s")
    parser.add_argument("--overwrite", action="store_true", help="replace the fits in OUTDIR")
    arguments = parser.parse_args(argv)
    try:
        regenerate(arguments.table, arguments.outdir, overwrite=arguments.overwrite)
    except (ValueError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main())

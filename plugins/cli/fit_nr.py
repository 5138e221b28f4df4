"""``kerr-ringdown fit-nr``: fit modes to the multipoles of numerical simulations."""

import argparse
import cmath
import inspect
from pathlib import Path

from kerr_ringdown.multipoles.data import multipole_label

from ..numerical_relativity import SimulationFit, StableAmplitude, fit_catalog, fit_simulation


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("files", nargs="+", metavar="FILE", help="a simulation's files or folder; text as 32=FILE")
    add("--group", help="HDF5 group (default: the only one, or Extrapolated_N2.dir)")
    add("--radius", help="radius of extraction (default: the outermost that is sound)")
    add("--quantity", help="the files hold strain, news or psi4 (default: what they say)")
    add("--columns", nargs=3, metavar=("T", "RE", "IM"), help="in text: names, or numbers from 1")
    meaning = "the file's h22 turns as exp(+i omega t) (default: only in MAYA's text)"
    add("--conjugate", action=argparse.BooleanOptionalAction, help=meaning)
    add("--modes", nargs="+", action="extend", help="such as 220 2m20, or auto (default: 220)")
    add("--multipoles", nargs="+", action="extend", help="such as 22 2m2 (default: the modes' own)")
    add("--cross-modes", nargs="+", action="extend", help="modes of another m, such as 220@21")
    add("--constant", action="store_true", help="also fit a constant in each multipole, for memory")
    add("--origin", help="time that all others count from (default: peak)")
    add("--start", help="start of the window (default: 20, or where a fitted remnant levels off)")
    add("--stop", help="end of the window (default: 90, or the end of the data if sooner)")
    add("--scan", nargs=3, metavar=("FIRST", "LAST", "STEP"), help="also fit from these starts")
    add("--reference-time", help="give stable amplitudes at this time (default: 0, with --scan)")
    add("--stretch", help="span of starts over which they must stay level (default: 10)")
    add("--mass", help="remnant's mass in the unit of time, or fit (default: metadata, or fit)")
    add("--spin", help="remnant's dimensionless spin, or fit (default: metadata, or fit)")
    meaning = "keep each mode in its own multipole"
    add("--no-mixing", dest="harmonics", action="store_const", const="spherical", help=meaning)
    add("--fits", help="learned (the default) or london2018")
    add("--outdir", metavar="DIR", help="folder for fit.json and the plots")
    add("--no-plots", dest="plots", action="store_false", help="skip the plots")
    add("--table", metavar="CSV", help="take each FILE as one simulation, and write a row for each")


def _print_fit(result: SimulationFit) -> None:
    fit, origin, settings = result.fit, result.origin, result.settings
    print(f"multipoles  {' '.join(settings['multipoles'])}")
    notes = {
        f"{settings['quantity']}, integrated to r h": settings["quantity"] != "strain",
        f"at radius {settings['radius'] or 0:g}": settings["radius"],
        "conjugated": settings["conjugate"],
    }
    if any(notes.values()):
        print(f"read        {', '.join(note for note, holds in notes.items() if holds)}")
    print(f"window      {fit.start - origin:.6g} to {fit.stop - origin:.6g}, from {origin:.7g}")
    for name, value in (("mass", f"{fit.mass:.6g}"), ("spin", f"{fit.spin:.6f}")):
        error = f" ± {result.uncertainties[name]:.2g}" if name in result.uncertainties else ""
        source = settings[f"{name}_from"].replace("metadata", "read from the metadata")
        print(f"{name:12}{value}{error} ({source})")
    print(f"mismatch    {fit.mismatch:.3e}\ncondition   {fit.condition_number:.3g}")
    print(f"\n{'mode':10}{'amplitude':>14}{'phase (rad)':>14}")
    terms = {mode.label: value for mode, value in fit.amplitudes.items()} | fit.cross_amplitudes
    terms |= {f"const@{multipole_label(index)}": value for index, value in fit.constants.items()}
    for label, amplitude in terms.items():
        print(f"{label:10}{abs(amplitude):#14.6g}{cmath.phase(amplitude):14.5f}")


def _print_scan(result: SimulationFit) -> None:
    print(f"\n{'start':>10}{'mismatch':>12}{'mass':>12}{'spin':>12}")
    for fit in result.scan:
        start = fit.start - result.origin
        print(f"{start:10.6g}{fit.mismatch:12.3e}{fit.mass:#12.6g}{fit.spin:12.6f}")


def _print_stable(amplitudes: dict[str, StableAmplitude], time: float) -> None:
    heads = f"{'amplitude':>12}{'uncertainty':>13}{'phase (rad)':>13}{'in multipole':>14}"
    print(f"\n{'stable':18}{heads}  holds from  flattest, multipoles")
    for label, each in amplitudes.items():
        numbers = (
            f"{abs(each.amplitude):#12.5g}{each.uncertainty:13.2g}"
            f"{cmath.phase(each.amplitude):13.4f}{each.in_multipole:#14.5g}"
            f"{each.holds_from or 0:12.6g}  {each.first:.6g} to {each.last:.6g}, {each.multipoles}"
        )
        name = f"{label}(t={time:g})"
        print(f"{name:18}{numbers if each.stable else '  unstable: no flat stretch'}")


def run(arguments: argparse.Namespace) -> None:
    files, keywords = arguments.files, {*inspect.signature(fit_simulation).parameters} - {"files"}
    options = {k: v for k, v in vars(arguments).items() if k in keywords and v is not None}
    if arguments.table is not None:
        rows = fit_catalog(files, table=arguments.table, **options)
        given = f" of {len(files)}" if len(files) >= len(rows) else ""
        print(f"Saved {len(rows)}{given} simulations in {arguments.table}")
        return
    result = fit_simulation(*files, **options)
    _print_fit(result)
    if result.scan:
        _print_scan(result)
    if result.found:
        print("\nmultipole   stable modes, and the start from which each holds")
    for label, held in result.found.items():
        modes = (f"{mode} ({each.holds_from:g})" for mode, each in held.amplitudes.items())
        print(f"{label:12}{', '.join(modes) or 'none'}")
    if result.stable_amplitudes:
        _print_stable(result.stable_amplitudes, result.settings["reference_time"])
    if arguments.outdir is not None:
        if arguments.plots:
            from ..plots.common import save
            from ..plots.multipoles import fit_figures

            for name, figure in fit_figures(result).items():
                save(figure(), Path(arguments.outdir).expanduser() / f"{name}.png")
        print(f"\nSaved in {arguments.outdir}")

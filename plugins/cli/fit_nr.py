"""``kerr-ringdown fit-nr``: fit modes to the multipoles of a numerical simulation."""

from __future__ import annotations

import argparse
import cmath
import json
import math
import re
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from kerr_ringdown import __version__
from kerr_ringdown._checks import finite, positive
from kerr_ringdown._files import atomic_path, free_folder
from kerr_ringdown.inference.multipoles import MultipoleFit, fit_multipoles
from kerr_ringdown.spectrum.fits import DEFAULT_FITS
from kerr_ringdown.spectrum.modes import AnyMode, parse_modes

from ..numerical_relativity import (
    Index,
    Simulation,
    multipole_label,
    parse_multipole,
    read_multipoles,
)

FORMAT_VERSION = 1
_OUTPUTS = ("fit.json", "fit.png", "scan.png")
_DEFAULT_STOP = 90.0
_MOST_STARTS = 10_000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("files", nargs="+", metavar="FILE", help="SXS's HDF5, or text of t, Re h, Im h as 32=FILE")
    add("--group", help="HDF5 group (default: the only one, or Extrapolated_N2.dir)")
    add("--conjugate", action="store_true", help="the file's h22 turns as exp(+i omega t)")
    add("--modes", nargs="+", action="extend", help="such as 220 2m20 220x220 (default: 220)")
    add("--multipoles", nargs="+", action="extend", help="such as 22 2m2 (default: the modes' own)")
    add("--origin", default="peak", help="time that the window counts from (default: peak)")
    add("--start", default="20", help="start of the window, in the file's unit (default: 20)")
    add("--stop", help="end of the window (default: 90, or the end of the data if sooner)")
    add("--scan", nargs=3, metavar=("FIRST", "LAST", "STEP"), help="also fit from these starts")
    add("--mass", help="remnant's mass, in the unit of the times (default: the best)")
    add("--spin", help="remnant's dimensionless spin (default: the best)")
    add("--no-mixing", action="store_true", help="keep each mode in its own multipole")
    add("--fits", default=DEFAULT_FITS, help="learned or london2018")
    add("--outdir", metavar="DIR", help="folder for fit.json and the plots")
    add("--no-plots", dest="plots", action="store_false", help="skip the plots")


def _source(word: str) -> str | tuple[Index, str]:
    label, equals, path = word.partition("=")
    if equals and re.fullmatch(r"[-m,\d]+", label) and not Path(word).exists():
        return parse_multipole(label), path
    return word


def _select(simulation: Simulation, modes: Sequence[AnyMode], labels: Any) -> Simulation:
    held = simulation.multipoles
    if labels:
        chosen = [parse_multipole(label) for words in labels for label in words.split()]
        for index in chosen:
            if chosen.count(index) > 1:
                raise ValueError(f"the multipole {multipole_label(index)} is listed twice")
            if index not in held:
                raise ValueError(
                    f"there is no multipole {multipole_label(index)} among those read, which are "
                    f"{' '.join(map(multipole_label, sorted(held)))}"
                )
    else:
        sides = [[(mode.l, sign * abs(mode.m)) for sign in (1, -1)] for mode in modes]
        own = [next((index for index in pair if index in held), None) for pair in sides]
        # A mode without its own multipole may still mix into the others of its m.
        orders = {abs(mode.m) for mode, index in zip(modes, own, strict=True) if index is None}
        chosen = [index for index in held if index in own or abs(index[1]) in orders] or [*held]
    return Simulation(simulation.times, {index: held[index] for index in chosen})


def _scan_starts(words: Sequence[str] | None) -> list[float]:
    if words is None:
        return []
    first, last = finite("--scan FIRST", words[0]), finite("--scan LAST", words[1])
    step = positive("--scan STEP", words[2])
    if not 0 <= (last - first) / step < _MOST_STARTS:
        raise ValueError(
            f"--scan must run upwards from FIRST to LAST, in under {_MOST_STARTS} steps"
        )
    return [first + step * count for count in range(math.floor((last - first) / step + 1e-9) + 1)]


def _record(fit: MultipoleFit) -> dict[str, Any]:
    names = ("start", "stop", "mass", "spin", "mismatch", "condition_number")
    record = {name: getattr(fit, name) for name in names}
    for name in ("amplitudes", "mirror_amplitudes", "frequencies"):
        record[name] = {mode.label: [z.real, z.imag] for mode, z in getattr(fit, name).items()}
    return record


def _print(fit: MultipoleFit, scan: Sequence[MultipoleFit], origin: float) -> None:
    print(f"window      {fit.start - origin:.6g} to {fit.stop - origin:.6g}, from {origin:.7g}")
    print(f"mass        {fit.mass:.6g}\nspin        {fit.spin:.6f}")
    print(f"mismatch    {fit.mismatch:.3e}\ncondition   {fit.condition_number:.3g}")
    print(f"\n{'mode':10}{'amplitude':>14}{'phase (rad)':>14}")
    for mode, amplitude in fit.amplitudes.items():
        print(f"{mode.label:10}{abs(amplitude):#14.6g}{cmath.phase(amplitude):14.5f}")
    if scan:
        print(f"\n{'start':>10}{'mismatch':>12}{'mass':>12}{'spin':>12}")
    for each in scan:
        print(
            f"{each.start - origin:10.6g}{each.mismatch:12.3e}{each.mass:#12.6g}{each.spin:12.6f}"
        )


def run(arguments: argparse.Namespace) -> None:
    modes, starts = parse_modes(arguments.modes or "220"), _scan_starts(arguments.scan)
    start = finite("--start", arguments.start)
    outdir = None if arguments.outdir is None else free_folder(arguments.outdir, _OUTPUTS)
    whole = read_multipoles(*map(_source, arguments.files), group=arguments.group)
    if arguments.conjugate:
        whole = Simulation(whole.times, {key: h.conj() for key, h in whole.multipoles.items()})
    data = _select(whole, modes, arguments.multipoles)
    origin = whole.peak_time if arguments.origin == "peak" else finite("--origin", arguments.origin)
    if arguments.stop is None:
        stop = min(origin + _DEFAULT_STOP, data.times[-1])
        # A start past the end is then reported as outside the data.
        stop = stop if origin + start < data.times[-1] else origin + start + _DEFAULT_STOP
    else:
        stop = origin + finite("--stop", arguments.stop)
    harmonics = "spherical" if arguments.no_mixing else "spheroidal"
    options = {"mass": arguments.mass, "spin": arguments.spin, "fits": arguments.fits}
    options |= {"stop": stop, "harmonics": harmonics}

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            fit, *scan = (
                fit_multipoles(data.times, data.multipoles, modes, start=origin + each, **options)
                for each in (start, *starts)
            )
        except ValueError as error:
            hint = f"; --start, --stop and --scan count from {origin:.10g}"
            raise ValueError(f"{error}{hint if 'fit window' in str(error) else ''}") from None
    cautions = list(dict.fromkeys(str(each.message) for each in caught))
    for caution in cautions:
        flip = "drop --conjugate" if arguments.conjugate else "pass --conjugate"
        warnings.warn(caution + (f" ({flip})" if "conjugated" in caution else ""), stacklevel=1)
    labels = [multipole_label(index) for index in data.multipoles]
    print(f"multipoles  {' '.join(labels)}")
    _print(fit, scan, origin)
    if outdir is None:
        return

    outdir.mkdir(parents=True, exist_ok=True)
    record = {
        "format_version": FORMAT_VERSION,
        "kerr_ringdown_version": __version__,
        **{name: getattr(arguments, name) for name in ("files", "group", "conjugate", "fits")},
        "harmonics": harmonics,
        "multipoles": labels,
        "origin": origin,
        "warnings": cautions,
        **_record(fit),
        "scan": [_record(each) for each in scan],
    }
    with atomic_path(outdir / "fit.json") as scratch:
        scratch.write_text(json.dumps(record, indent=1) + "\n", encoding="utf-8")
    if arguments.plots:
        from ..plots.common import save
        from ..plots.multipoles import fit_figure, scan_figure

        save(fit_figure(data, fit, origin), outdir / "fit.png")
        if scan:
            save(scan_figure(scan, origin), outdir / "scan.png")
    print(f"\nSaved in {outdir}")

"""One simulation's strain from its files and folders: in order, joined, and on shared times."""

from __future__ import annotations

import os
import re
import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.polynomial.polynomial import polyfit

from kerr_ringdown._checks import choice, flag, positive
from kerr_ringdown.multipoles.data import Index, parse_multipole

from . import formats
from .formats import Contents, choose_radius, index_in, is_below_quadrupole
from .integration import is_plainly_strain, strain_from
from .simulation import Series, Simulation, binary_and_remnant, fields_beside, leading

# A restart follows on within this many steps, and repeats its forerunner to this share of the peak.
_LONGEST_GAP = 4
_AGREEMENT = 0.01
# Two radii agree if the ringdown's complex frequency and the peak's height do, to these shares.
_SAME_FREQUENCY, _SAME_HEIGHT = 0.02, 0.1

FilePath = str | os.PathLike[str]
Source = FilePath | tuple[Index, FilePath]
Located = tuple[Index | None, Path]

QUANTITIES = ("strain", "news", "psi4")
_MULTIPOLE_TEXT = r"l\d+_?m-?\d+.*\.(asc|dat|txt|csv)(\.gz)?"
# A folder stands for the files, at any depth, that match the first of these to match any.
_IN_FOLDERS = (
    r".*Strain_N2\.h5",
    r".*rhOverM.*CoM\.h5",
    r".*(rhOverM|(?<!con)Strain).*\.h5",
    rf".*(?<!con)Strain.*{_MULTIPOLE_TEXT}",
    # Output on the Einstein Toolkit's grid has such names as Psi4r.xy.h5.
    r"mp_Psi4.*\.h5",
    rf".*Psi4.*{_MULTIPOLE_TEXT}|Weyl\w*_\d-?\d\.dat",
    r".*Psi4(?![ri]).*\.h5",
    rf"(Y_|r?h_?)?{_MULTIPOLE_TEXT}",
)


def _ordered(times: np.ndarray, values: np.ndarray, source: str) -> Series:
    """Sort by time, and drop the repeated rows that a restarted run leaves."""
    if np.iscomplexobj(times):
        raise ValueError(f"{source}: the times are complex")
    if (faults := np.flatnonzero(~(np.isfinite(times) & np.isfinite(values)))).size:
        raise ValueError(f"{source}: row {faults[0] + 1} is not finite")
    order = np.argsort(times, kind="stable")
    times, values = times[order], values[order]
    repeated = np.diff(times, prepend=-np.inf) == 0
    if (clashes := times[repeated & (values != np.roll(values, 1))]).size:
        raise ValueError(
            f"{source} gives two values at the time {clashes[0]:.10g}; write the times with more "
            "digits, or keep one of the overlapping runs"
        )
    if np.count_nonzero(~repeated) < 4:
        raise ValueError(f"{source} has fewer than 4 samples")
    return times[~repeated], values[~repeated]


def _joined(pieces: Sequence[Series], source: str) -> Series:
    """Join the restarts of one run. Where two overlap, the later one counts."""
    filled = [piece for piece in pieces if piece[0].size] or pieces[:1]
    (times, values), *later = sorted(filled, key=lambda piece: (*piece[0][:1], piece[0].size))
    largest = max(abs(piece[1]).max(initial=0) for piece in filled)
    for own, more in later:
        steps = np.r_[np.diff(times[-3:]), np.diff(own[:3])]
        if steps.size and own[0] - times[-1] > _LONGEST_GAP * steps.max():
            raise ValueError(
                f"{source} has no data from {times[-1]:.7g} to {own[0]:.7g}: a restart is missing"
            )
        _, mine, theirs = np.intersect1d(times, own, return_indices=True)
        if abs(values[mine] - more[theirs]).max(initial=0) > _AGREEMENT * largest:
            raise ValueError(
                f"{source} has two different signals after the time {own[0]:.7g}; give the "
                "restarts of one simulation"
            )
        before, after = times < own[0], times > own[-1]
        times = np.r_[times[before], own, times[after]]
        values = np.r_[values[before], more, values[after]]
    return _ordered(times, values, source)


def _restarts(times: np.ndarray, values: np.ndarray) -> list[Series]:
    """Cut where a run that was restarted into the same file goes back in time."""
    cuts = np.flatnonzero(np.diff(times) <= 0) + 1
    return list(zip(np.split(times, cuts), np.split(values, cuts), strict=True))


def _on_shared_times(series: Mapping[Index, Series]) -> tuple[np.ndarray, dict[Index, np.ndarray]]:
    grids = [times for times, _ in series.values()]
    times = grids[0]
    times = times[(times >= max(g[0] for g in grids)) & (times <= min(g[-1] for g in grids))]
    if times.size < 4:
        raise ValueError("the multipoles' times do not overlap")
    multipoles = {}
    for index, (own, values) in series.items():
        places = np.searchsorted(own, times)
        if np.array_equal(own[places], times):
            multipoles[index] = values[places]
        else:
            from scipy.interpolate import CubicSpline

            message = f"the multipole {index} has its own times, and is interpolated to the first's"
            warnings.warn(message, stacklevel=3)
            multipoles[index] = CubicSpline(own, values)(times)
    return times, multipoles


def _located(source: Source) -> Located:
    """A source's path, and the multipole given with it, as a pair or as ``32=FILE``."""
    if isinstance(source, tuple):
        return source[0], Path(source[1]).expanduser()
    label, equals, path = os.fspath(source).partition("=")
    if equals and re.fullmatch(r"[-m,\d]+", label) and not Path(source).exists():
        return parse_multipole(label), Path(path).expanduser()
    return None, Path(source).expanduser()


def _files_in(path: Path) -> list[Path]:
    if not path.is_dir():
        return [path]
    # Restarts may be links to other disks, and SimFactory links the running one a second time.
    tops = [path, *(each for each in path.glob("output-*") if each.is_symlink())]
    every = {each.resolve(): each for top in tops for each in sorted(top.rglob("[!.]*"))}
    for pattern in _IN_FOLDERS:
        found = [each for each in every.values() if re.fullmatch(pattern, each.name, re.IGNORECASE)]
        if found:
            return [each for each in found if not is_below_quadrupole(each.name)]
    raise ValueError(f"the folder {path} holds no multipoles under a known name; give its files")


def _read_files(
    files: Sequence[Located], group: str | None, radius: float | None, columns: Sequence[str]
) -> list[Contents]:
    """Each file's contents, at one radius."""
    if not files:
        raise ValueError("there are no multipoles to read: give at least one file")
    hdf5 = {path: formats.is_hdf5(path) for _, path in files}
    if group is not None and not any(hdf5.values()):
        raise ValueError("group chooses within an HDF5 file, but these files are text")
    if columns and all(hdf5.values()):
        raise ValueError("columns chooses within a text file, but these files are HDF5")
    radii = {path: None if hdf5[path] else formats.radius_in(path.name) for _, path in files}
    sphere = choose_radius(set(radii.values()), radius, "this simulation")
    found = []
    for index, path in files:
        if hdf5[path]:
            whole = formats.read_hdf5(path, group, radius)
            series = {key: each for key, each in whole.series.items() if index in (None, key)}
            if not series:
                raise ValueError(f"{path} holds no multipole {index or 'with l >= 2'}")
            found.append(replace(whole, series=series))
        elif radii[path] in (None, sphere):
            whole = formats.read_columns(path, index, len(files) == 1, columns)
            found.append(replace(whole, radii=set(radii.values())))
    named = {index or index_in(path.name) for index, path in files if radii[path] is not None}
    if lost := named - {index for each in found for index in each.series}:
        listed = ", ".join(sorted(map(str, lost)))
        warnings.warn(f"there is no {listed} at the radius {sphere:g} that is read", stacklevel=3)
    spheres = {each.radius for each in found} - {None}
    if radius is not None and not spheres:
        raise ValueError("radius chooses among spheres of extraction, but these files name none")
    if len(spheres) > 1:
        raise ValueError("these files' outermost radii differ; give a radius that they all hold")
    return found


def _gathered(files: Sequence[Contents], quantity: str | None) -> dict[Index, Series]:
    """Each multipole in order of time. Files whose names hold a radius may be restarts."""
    holders: dict[Index, list[Contents]] = {}
    for file in files:
        for index in file.series:
            for other in holders.setdefault(index, []):
                if other.source == file.source or None in (other.radius, file.radius):
                    raise ValueError(f"{file.source}: the multipole {index} is given twice")
            holders[index].append(file)
    found = {}
    for index, (first, *others) in holders.items():
        source = f"the multipole {index} of {first.source}"
        pieces = [piece for each in (first, *others) for piece in _restarts(*each.series[index])]
        # Rows that are merely out of order make many short pieces.
        if first.radius is None or (not others and 4 * len(pieces) > first.series[index][0].size):
            times, values = _ordered(*first.series[index], source)
        else:
            times, values = _joined(pieces, source)
        found[index] = times, values * (first.psi4_factor() if quantity == "psi4" else 1)
    return found


def _ringing(times: np.ndarray, values: np.ndarray) -> tuple[complex, float, float]:
    """The complex frequency from 30 down to 3 % of the peak, its misfit, and that peak."""
    size, top = abs(values), np.argmax(abs(values))
    first, last = (top + np.argmax(size[top:] < share * size[top]) for share in (0.3, 0.03))
    if last < first + 4:
        raise ValueError("no ringdown")
    logs = np.log(size[first:last]) + 1j * np.unwrap(np.angle(values[first:last]))
    (_, rate), (misfit, *_) = polyfit(times[first:last] - times[first], logs, 1, full=True)
    return rate, float(misfit[0]) / logs.size, size[top]


def _soundest_radius(
    files: Sequence[Located], outer: Sequence[Contents], quantity: str | None, **options: Any
) -> float | None:
    """The outermost radius that rings as most of them do, or in a tie, as the cleanest does.

    The coarse grid far out can spoil a ringdown, and a run can end before it arrives there.
    """
    held = {key: values for each in outer for key, (_, values) in each.series.items()}
    index, rings = next(iter(leading(held))), {}
    radii = {radius for each in outer for radius in each.radii if radius and radius < np.inf}
    files = [each for each in files if (each[0] or index_in(each[1].name)) in (None, index)]
    for radius in sorted(radii) if len(radii) > 1 else ():
        with suppress(ValueError):
            found = _read_files([(index, path) for _, path in files], radius=radius, **options)
            rings[radius] = _ringing(*_gathered(found, quantity)[index])
    if not rings:
        return None
    rates, misfits, heights = map(np.array, zip(*rings.values(), strict=True))
    agree = abs(rates / rates[:, None] - 1) < _SAME_FREQUENCY
    agree &= abs(heights / heights[:, None] - 1) < _SAME_HEIGHT
    most = agree.sum(axis=1) == agree.sum(axis=1).max()
    clean = most & (misfits <= 10 * misfits[most].min())
    return max(compress(rings, agree[np.flatnonzero(clean)[-1]]))


def _turns_backwards(multipoles: dict[Index, np.ndarray]) -> bool:
    """Whether the multipoles with m > 0 turn as exp(+iωt)."""
    return sum(m * np.vdot(h[:-1], h[1:]).imag for (_, m), h in multipoles.items()) >= 0


def read_multipoles(
    *files: Source,
    group: str | None = None,
    radius: float | None = None,
    quantity: str | None = None,
    conjugate: bool | None = None,
    columns: str | Sequence[str | int] | None = None,
) -> Simulation:
    """Read one simulation's strain, with the remnant and the binary if its metadata give them.

    Times and strain keep the files' units. Ψ₄ and the news are integrated to r·h, which is r·h/M
    if the times are in the total mass M.

    Parameters
    ----------
    *files : path, or ((l̄, m̄), path)
        Files or folders of SXS, the LVC, the Einstein Toolkit or MAYA, or text with the columns
        time, Re h and Im h. A text file holds the multipole given with it, or the one in its name,
        as in ``Y_l3_m2.dat``. A lone text file with neither holds (2, 2). Restarts are joined.
    group : str, optional
        The HDF5 group to read: by default the only one, or ``Extrapolated_N2.dir``.
    radius : float, optional
        The sphere of extraction, in the files' unit: by default the outermost whose ringdown agrees
        with the others'.
    quantity : {"strain", "news", "psi4"}, optional
        What the files hold: needed unless their attributes or names say, or h₂₂ can only
        be the strain.
    conjugate : bool, optional
        Whether the files' h₂₂ turns as exp(+iωt). By default only MAYA's text is taken to.
    columns : str or sequence, optional
        A text file's columns of time, real and imaginary part, by name or by number from 1.

    Returns
    -------
    Simulation

    Examples
    --------
    >>> import tempfile
    >>> times = np.arange(-100, 200, 0.5)
    >>> h32 = np.exp(-0.5j * times) / np.cosh(times / 12)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     np.savetxt(f"{folder}/rh_l3_m2.dat", np.c_[times, h32.real, h32.imag])
    ...     simulation = read_multipoles(folder)
    >>> list(simulation.multipoles), simulation.quantity
    ([(3, 2)], 'strain')
    """
    if radius is not None:
        radius = np.inf if str(radius).lower() == "inf" else positive("radius", radius)
    located = [(index, path) for index, top in map(_located, files) for path in _files_in(top)]
    chosen = columns.split() if isinstance(columns, str) else [*map(str, columns or ())]
    found = _read_files(located, group, radius, chosen)
    for file in found:
        file.check_frame()
    if quantity is None:
        if len(told := sorted({kind for file in found if (kind := file.quantity())})) > 1:
            raise ValueError(
                f"some of these files hold {told[0]} and some {told[1]}; give one kind, or say "
                "with quantity what they all hold"
            )
        quantity = told[0] if told else None
    else:
        quantity = choice("quantity", str(quantity).lower(), QUANTITIES)
    if radius is None and group is None and (outer := found[0].radius) and outer < np.inf:
        radius = _soundest_radius(located, found, quantity, group=None, columns=chosen) or outer
        if radius != outer:
            message = f"the ringdown at the outermost radius, {outer:g}, is spoilt or missing"
            warnings.warn(f"{message}, so that at {radius:g} is read", stacklevel=2)
            found = _read_files(located, group, radius, chosen)
    times, multipoles = _on_shared_times(_gathered(found, quantity))
    scaled = all(each.in_total_mass or Path(each.source).name[:3] == "Y_l" for each in found)
    if quantity is None and not is_plainly_strain(times, multipoles, scaled):
        raise ValueError(
            f"nothing in {found[0].source} says what it holds; give --quantity strain, news or psi4"
        )
    quantity = quantity or "strain"
    if conjugate is None:
        conjugate = all(file.from_maya for file in found) and _turns_backwards(multipoles)
    if conjugated := flag("conjugate", conjugate):
        multipoles = {index: values.conj() for index, values in multipoles.items()}
    fields = fields_beside(Path(found[0].source)) or fields_beside(_located(files[0])[1])
    # The two sources may number the bodies differently.
    beside, inside = (
        binary_and_remnant(each, found[0].in_total_mass) for each in (fields, found[0].metadata)
    )
    return Simulation(
        times,
        strain_from(times, multipoles, quantity),
        beside | inside,
        quantity,
        next((file.radius for file in found if file.radius not in (None, np.inf)), None),
        conjugated,
    )

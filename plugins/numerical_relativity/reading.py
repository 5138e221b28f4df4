"""One simulation's strain from its files and folders: in order, joined, and on shared times."""

from __future__ import annotations

import os
import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from kerr_ringdown._checks import choice, flag, positive
from kerr_ringdown.multipoles.data import Index, parse_multipole

from .formats import (
    Contents,
    choose_radius,
    index_in,
    is_below_quadrupole,
    is_hdf5,
    radius_in,
    read_columns,
    read_hdf5,
)
from .integration import strain_from
from .metadata import binary_and_remnant, fields_beside
from .simulation import Series, Simulation

# A restart follows on within this many steps, and repeats its forerunner to this share of the peak.
_LONGEST_GAP = 4
_AGREEMENT = 0.01

FilePath = str | os.PathLike[str]
Source = FilePath | tuple[Index, FilePath]

QUANTITIES = ("strain", "news", "psi4")
_MULTIPOLE_TEXT = r"l\d+_?m-?\d+.*\.(asc|dat|txt|csv)(\.gz)?"
# A folder stands for the files, at any depth, that match the first of these to match any.
_IN_FOLDERS = (
    r".*Strain_N2\.h5",
    r".*rhOverM.*CoM\.h5",
    r".*(rhOverM|Strain).*\.h5",
    rf".*Strain.*{_MULTIPOLE_TEXT}",
    r".*Psi4.*\.h5",
    rf".*Psi4.*{_MULTIPOLE_TEXT}",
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


def _located(source: Source) -> tuple[Index | None, Path]:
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
    sources: Sequence[Source], group: str | None, radius: float | None
) -> list[Contents]:
    """Each file's contents, at one radius."""
    files = [(index, path) for index, top in map(_located, sources) for path in _files_in(top)]
    if not files:
        raise ValueError("there are no multipoles to read: give at least one file")
    hdf5 = {path: is_hdf5(path) for _, path in files}
    if group is not None and not any(hdf5.values()):
        raise ValueError("group chooses within an HDF5 file, but these files are text")
    radii = {path: None if hdf5[path] else radius_in(path.name) for _, path in files}
    sphere = choose_radius(set(radii.values()), radius, "this simulation")
    found = []
    for index, path in files:
        if hdf5[path]:
            whole = read_hdf5(path, group, radius)
            series = {key: each for key, each in whole.series.items() if index in (None, key)}
            if not series:
                raise ValueError(f"{path} holds no multipole {index or 'with l >= 2'}")
            found.append(replace(whole, series=series))
        elif radii[path] in (None, sphere):
            found.append(read_columns(path, index, alone=len(files) == 1))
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


def _gathered(files: Sequence[Contents], quantity: str) -> dict[Index, Series]:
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


def _turns_backwards(multipoles: dict[Index, np.ndarray]) -> bool:
    """Whether the multipoles with m > 0 turn as exp(+iωt)."""
    return sum(m * np.vdot(h[:-1], h[1:]).imag for (_, m), h in multipoles.items()) >= 0


def read_multipoles(
    *files: Source,
    group: str | None = None,
    radius: float | None = None,
    quantity: str | None = None,
    conjugate: bool | None = None,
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
        The sphere of extraction, in the files' unit: by default the outermost.
    quantity : {"strain", "news", "psi4"}, optional
        What the files hold: by default what their attributes or names say, or else the strain.
    conjugate : bool, optional
        Whether the files' h₂₂ turns as exp(+iωt). By default only MAYA's text is taken to.

    Returns
    -------
    Simulation

    Examples
    --------
    >>> import tempfile
    >>> times = np.arange(-100, 200, 0.5)
    >>> h32 = np.exp(-0.5j * times) / np.cosh(times / 12)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     np.savetxt(f"{folder}/Y_l3_m2.dat", np.c_[times, h32.real, h32.imag])
    ...     simulation = read_multipoles(folder)
    >>> list(simulation.multipoles), simulation.quantity
    ([(3, 2)], 'strain')
    """
    if radius is not None:
        radius = np.inf if str(radius).lower() == "inf" else positive("radius", radius)
    found = _read_files(files, group, radius)
    for file in found:
        file.check_frame()
    if quantity is None:
        quantity, *others = sorted({file.quantity() for file in found})
        if others:
            raise ValueError(
                f"some of these files hold {quantity} and some {others[0]}; give one kind, or say "
                "with quantity what they all hold"
            )
    quantity = choice("quantity", str(quantity).lower(), QUANTITIES)
    times, multipoles = _on_shared_times(_gathered(found, quantity))
    if conjugate is None:
        conjugate = all(file.from_maya for file in found) and _turns_backwards(multipoles)
    if conjugated := flag("conjugate", conjugate):
        multipoles = {index: values.conj() for index, values in multipoles.items()}
    fields = fields_beside(Path(found[0].source)) or fields_beside(_located(files[0])[1])
    return Simulation(
        times,
        strain_from(times, multipoles, quantity),
        binary_and_remnant(fields | found[0].metadata, found[0].in_total_mass),
        quantity,
        next((file.radius for file in found if file.radius not in (None, np.inf)), None),
        conjugated,
    )

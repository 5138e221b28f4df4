"""Which modes a multipole holds. With no model of the noise, stability decides.

From each of several starts, a greedy search forward and back picks the modes that lower the
residual. Most only soak up the merger or the simulation's errors. A mode is kept if its amplitude
stays level as the start moves on, in several of these sets or of their leading parts.

Multipoles are conjugated here, so a mode goes as exp(iω̃t), and its mirror term as exp(-iω̃*t).
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from kerr_ringdown.multipoles.data import CrossMode, Index, multipole_label, parse_multipole
from kerr_ringdown.spectrum.learned import VALIDATED_SPIN
from kerr_ringdown.spectrum.modes import AnyMode, Mode, parse_modes

from .simulation import Series
from .stability import Ansatz, Scan, StableAmplitude, flattest

# The modes that are loud enough to show at another m, or to make a product.
_RECOILING = parse_modes("220 330 440 550 660 770 210 320")
_PRODUCTS = parse_modes("220x220 220x330 330x330 220x440 220x210 220x320 220x200 210x330 220x221")
# In total masses: the samples that are used are this far apart.
_STEP = 0.5
_MOST_TERMS, _MOST_SINUSOIDS, _MOST_STARTS = 14, 10, 500
# A term must lower the squared residual by so many variances, which noise does once in e^15.
_GAIN = 15
# One of so many fits can be level by chance, so several must be, unless one is clearly so.
_SUPPORT, _CLEAR = 8, 0.02
# A free sinusoid this far from every mode may be fitted beside them, to take up what they cannot.
_STRAY = 0.05
# Of two modes this close, either is level over a stretch if the other is there.
_ALIKE = 0.02
# The first terms are no modes, but a constant and the slow drift that integration leaves.
_DRIFTS = (0j, 0.02j)


@dataclass(frozen=True)
class MultipoleModes:
    """What a search found in one multipole. Frequencies are ω + i/τ, with ω < 0 for a mirror term.

    Attributes
    ----------
    amplitudes : dict of StableAmplitude
        The stable modes, as this multipole alone measures them. `in_multipole` is the size here.
    spectrum : dict of complex
        The frequency of each mode that was tried.
    sinusoids : list of (float, complex)
        The start and the frequency of each free sinusoid, which knows nothing of Kerr.
    """

    amplitudes: dict[str, StableAmplitude]
    spectrum: dict[str, complex]
    sinusoids: list[tuple[float, complex]]


class _Candidate(NamedTuple):
    """A term, which enters with `weight` times its amplitude, or that product's conjugate."""

    label: str
    mode: AnyMode
    mirror: bool
    weight: complex

    def omega(self, ansatz: Ansatz) -> complex:
        omega = ansatz.kerr(self.mode)[0]
        return -omega.conjugate() if self.mirror else omega


def _candidates(index: Index, ansatz: Ansatz) -> Iterator[_Candidate]:
    """The multipole's own mode first, and each overtone right after the one below it."""
    lbar, m = index[0], abs(index[1])
    degrees = sorted(range(max(2, m), lbar + 3), key=lambda l: abs(l - lbar))
    overtones = [n for n, limit in enumerate(VALIDATED_SPIN) if not n or abs(ansatz.spin) <= limit]
    modes: list[AnyMode] = [Mode(*each) for each in product(degrees, [m, -m][: m + 1], overtones)]
    modes += [each for each in _PRODUCTS if each.m == m and each.l >= lbar - 1]
    modes += [each for each in _RECOILING if 0 < abs(each.m - m) <= 2]
    for mirror, mode in product((index[1] < 0, index[1] >= 0), modes):
        # The fits may lack this mode.
        with suppress(ValueError):
            mixing, sense = ansatz.kerr(mode)[1], mode.m * index[1]
            mixes = abs(mode.m) == m and lbar in mixing
            weight = (mixing[lbar] if mixes else 1) * (-1) ** (lbar * mirror)
            if (not sense or mirror == (sense < 0)) and abs(weight) > 1e-4:
                label = mode.label if mixes else CrossMode(mode, index, mirror).label
                yield _Candidate(label, mode, mirror, weight)


def _greedy(
    times: np.ndarray, values: np.ndarray, omega: np.ndarray, terms: Sequence[_Candidate]
) -> list[int]:
    """Which of the drifts, the `terms` and any others in `omega` fit, the most needed first."""
    overtones = len(_DRIFTS) + np.flatnonzero([getattr(term.mode, "n", 0) for term in terms])
    columns = _waves(times, omega, times[:1])[0]
    columns /= np.linalg.norm(columns, axis=0)

    def fitted() -> tuple[np.ndarray, np.ndarray]:
        """A basis of the chosen columns, and what dropping each but the drifts would cost."""
        basis, triangle = np.linalg.qr(columns[:, chosen])
        inverse = np.linalg.inv(triangle)
        losses = abs(inverse @ (values @ basis.conj())) ** 2 / np.sum(abs(inverse) ** 2, axis=1)
        return basis, losses[len(_DRIFTS) :]

    chosen = [*range(len(_DRIFTS) + 1)]
    for _ in range(4 * _MOST_TERMS):
        basis, losses = fitted()
        rest, residual = (each - basis @ (basis.conj().T @ each) for each in (columns, values))
        # The floor is the error of the frequencies' fits.
        squares = np.linalg.norm(residual) ** 2 + 1e-14 * np.linalg.norm(values) ** 2
        least = squares * min(_GAIN / values.size, 0.5)
        gains = abs(residual @ rest.conj()) ** 2 / (np.sum(abs(rest) ** 2, axis=0) + 1e-13)
        # Overtones enter in order, and a tie, as at zero spin, goes to the first.
        gains[overtones] *= np.isin(overtones - 1, chosen)
        gains *= 1 - 1e-6 * np.arange(gains.size)
        if losses.size and losses.min() < least / 2:
            del chosen[len(_DRIFTS) + losses.argmin()]
        elif gains.max() > least and len(chosen) < min(_MOST_TERMS, values.size / 4):
            chosen.append(int(gains.argmax()))
        else:
            break
    dropped = [chosen.pop(len(_DRIFTS) + fitted()[1].argmin()) for _ in chosen[len(_DRIFTS) :]]
    return chosen + dropped[::-1]


def _waves(times: np.ndarray, omega: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """exp(iω̃(t - start)) from each start on, of shape (starts, times, terms)."""
    elapsed = (times - starts[:, None])[..., None]
    return np.exp(1j * np.maximum(elapsed, 0) * omega) * (elapsed > -1e-9)


def _sinusoids(times: np.ndarray, values: np.ndarray, start: float) -> list[complex]:
    """The frequencies of the damped sinusoids that stand above the noise, by a matrix pencil."""
    from scipy.interpolate import CubicSpline

    spacing = np.median(np.diff(times))
    step = spacing * np.ceil(1.5 * _STEP / spacing)
    even = CubicSpline(times, values)(np.arange(start, times[-1], step)[:200])
    vectors, sizes, _ = np.linalg.svd(sliding_window_view(even, even.size // 2), False)
    loud = np.count_nonzero(sizes > max(5 * np.median(sizes), 1e-9 * sizes[0]))
    signal = vectors[:, : np.clip(loud, 1, _MOST_SINUSOIDS)]
    roots = np.linalg.eigvals(np.linalg.lstsq(signal[:-1], signal[1:], rcond=None)[0])
    return (np.log(roots[roots != 0]) / (1j * step)).tolist()


def _ringdown(ansatz: Ansatz, index: Index, scan: Scan) -> tuple[Series, list[list[complex]]]:
    """A multipole's samples from the first start on, and its free sinusoids from each start."""
    times, first = ansatz.data.times - ansatz.origin, scan.starts[0]
    inside = (times > first - scan.stretch) & (times <= ansatz.stop)
    times, values = times[inside], ansatz.data.multipoles[index][inside].conj()
    kept = np.unique(np.searchsorted(times, np.arange(first - 1e-9, times[-1], _STEP)))
    if (
        np.count_nonzero(times[kept] > scan.starts[-1]) < _MOST_TERMS
        or len(scan.starts) > _MOST_STARTS
    ):
        raise ValueError(
            f"a search for modes needs times in total masses, at most {_MOST_STARTS} starts, and "
            f"{_MOST_TERMS} samples, {_STEP} or more apart, after the last; change the scan"
        )
    return (times[kept], values[kept]), [_sinusoids(times, values, t) for t in scan.starts]


def ringing_remnant(ansatz: Ansatz, scan: Scan, start: float) -> tuple[Ansatz, dict[str, float]]:
    """The remnant whose lowest mode rings as the nearest free sinusoid, and its uncertainties.

    That needs no list of the other modes, which bias the first guess from this `start`.
    """
    from scipy.optimize import least_squares

    guess, names = ansatz.fit(start, quiet=True), ansatz.free
    known, [index] = replace(ansatz, mass=guess.mass, spin=guess.spin), ansatz.data.multipoles
    if not names:
        return known, {}
    terms, ((times, values), free) = [*_candidates(index, known)], _ringdown(ansatz, index, scan)

    def at(point: np.ndarray) -> Ansatz:
        return replace(known, **dict(zip(names, point.tolist(), strict=True)))

    def miss(point: np.ndarray, target: complex) -> np.ndarray:
        return np.array([terms[0].omega(at(point)) / target - 1]).view(float)

    def misfit(point: np.ndarray, chosen: list[int]) -> np.ndarray:
        omega = np.array([*_DRIFTS, *(terms[n - len(_DRIFTS)].omega(at(point)) for n in chosen)])
        basis = np.linalg.qr(_waves(times, omega, times[:1])[0])[0]
        return (values - basis @ (values @ basis.conj())).view(float) / abs(values).max()

    limits = np.transpose([(0, np.inf) if name == "mass" else (-0.999, 0.999) for name in names])
    solve, size = partial(least_squares, bounds=limits, gtol=1e-15), scan.size
    point, lowest = np.clip([getattr(guess, n) for n in names], *limits), terms[0].omega(known)
    targets = [min(each, key=lambda z: abs(z - lowest)) for each in free]
    points = np.array([solve(miss, point, args=(target,)).x for target in targets])
    begin = np.std(sliding_window_view(targets, size), axis=1).argmin()
    point = np.median(points[begin : begin + size], axis=0)
    errors = abs(points[max(begin - size // 2, 0) : begin + 3 * size // 2] - point).max(axis=0)

    # On clean data that error would pass for a faint mode, and Kerr's own modes do far better.
    for _ in range(3):
        omega = np.array([*_DRIFTS, *(term.omega(at(point)) for term in terms)])
        chosen = _greedy(times, values, omega, terms)[len(_DRIFTS) :]
        better = solve(misfit, point, args=(chosen,), max_nfev=10).x
        point = better if np.all(abs(better - point) < errors) else point
    return at(point), dict(zip(names, errors.tolist(), strict=True))


def _search(ansatz: Ansatz, index: Index, scan: Scan) -> MultipoleModes:
    terms, starts, size = [*_candidates(index, ansatz)], np.array(scan.starts, float), scan.size
    known, drifts = np.array([*_DRIFTS, *(term.omega(ansatz) for term in terms)]), len(_DRIFTS)
    (times, values), free = _ringdown(ansatz, index, scan)
    firsts = range(0, starts.size - size + 1, size // 2) if terms and values.any() else ()
    # By column of `known`, its amplitude at each start, in each fit that has it.
    tracks: dict[int, list[np.ndarray]] = {}
    for first, apart in product(firsts, (np.inf, _STRAY)):
        strays = [z for z in free[first] if z.imag > 0 and abs(known - z).min() > apart]
        omega, part = np.r_[known, strays], slice(first, first + 3 * size // 2)
        inside = times > starts[first] - 1e-9
        chosen = _greedy(times[inside], values[inside], omega, terms)
        basis, triangle = np.linalg.qr(_waves(times[inside], omega[chosen], starts[part]))
        # The leading k columns share the leading block of the triangle, so one sum solves all.
        fits = np.cumsum(np.linalg.inv(triangle) * (values[inside] @ basis.conj())[:, None], axis=2)
        for rank, column in enumerate(chosen):
            if drifts <= column < known.size:
                track = np.full((len(chosen) - rank, starts.size), np.nan, complex)
                carry = np.exp(1j * omega[column] * (scan.reference_time - starts[part]))
                track[:, part] = fits[:, rank, rank:].T * carry
                tracks.setdefault(column, []).append(track)

    level = {}
    for column, rows in tracks.items():
        term, track = terms[column - drifts], np.concatenate(rows)
        track = (track.conj() if term.mirror else track) / term.weight
        each = flattest(scan, track, multipole_label(index), abs(term.weight))
        if each.found.stable and (each.support >= _SUPPORT or each.scatter < _CLEAR):
            level[column] = each
    found: dict[str, StableAmplitude] = {}
    for column, each in sorted(level.items()):
        rivals = (one for key, one in level.items() if abs(known[key] - known[column]) < _ALIKE)
        if each.scatter == min(one.scatter for one in rivals):
            found.setdefault(terms[column - drifts].label, each.found)
    # Where m = 0, a mode and its mirror term share a label.
    spectrum = {t.label + "*" * (t.mirror and not t.mode.m): t.omega(ansatz) for t in terms}
    drawn = [*zip(scan.starts, free, strict=True)][::2]
    return MultipoleModes(found, spectrum, [(t, z) for t, each in drawn for z in each])


def find_modes(
    ansatz: Ansatz, scan: Scan
) -> tuple[dict[str, MultipoleModes], dict[str, StableAmplitude], Ansatz]:
    """Each multipole's modes, each amplitude from where it is loudest, and the fit of them all."""
    data = ansatz.data
    found = {multipole_label(index): _search(ansatz, index, scan) for index in data.multipoles}
    stable: dict[str, StableAmplitude] = {}
    pairs = [pair for held in found.values() for pair in held.amplitudes.items()]
    for label, each in sorted(pairs, key=lambda pair: pair[1].in_multipole, reverse=True):
        stable.setdefault(label, each)
    stable = dict(sorted(stable.items(), key=lambda pair: ("@" in pair[0], pair[0])))
    labels = [label for label in stable if "@" not in label]
    if not labels:
        raise ValueError(
            f"no mode is stable in the multipoles {' '.join(found)}, at mass {ansatz.mass:.4g} and "
            f"spin {ansatz.spin:.4f}; check the remnant, the conjugation and the unit of time"
        )
    for mode in (modes := parse_modes(labels)):
        own = abs(stable[mode.label].amplitude * ansatz.kerr(mode)[1][mode.l])
        stable[mode.label] = replace(stable[mode.label], in_multipole=float(own))
    crossed = [*dict.fromkeys(label.replace("*", "") for label in stable if "@" in label)]
    held = [parse_multipole(label) for label, each in found.items() if each.amplitudes]
    data = replace(data, multipoles={index: data.multipoles[index] for index in held})
    return found, stable, replace(ansatz, data=data, modes=modes, cross_modes=crossed)

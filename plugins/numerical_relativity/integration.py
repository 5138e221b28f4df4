"""The strain, from its second derivative Ψ₄.

Integrating twice turns a simulation's noise into a slow drift that can dwarf the strain. So the
strain is the h that minimises ∫ |ḧ - Ψ₄|² + ω⁴·(floor/envelope)²·|h|² dt, for a signal of typical
frequency ω. The second term pins h to zero where Ψ₄ has sunk to its noise floor, and is negligible
where Ψ₄ is loud. Unlike a Fourier integration, this needs no cut-off frequency and no inspiral.
"""

import math
import warnings

import numpy as np

from kerr_ringdown.multipoles.data import Index

from .simulation import leading, peak_of

# The drift is found on a grid with this step, in radians of the signal's phase.
_STEP = 0.5
# Steps in one cycle, over which the noise and the last decay are measured.
_CYCLE = 13
# The least floor, as a share of the peak, that keeps the equations well conditioned.
_LOWEST_FLOOR = 1e-7
# Data that end in one damped sinusoid, to this relative error, are continued for so many e-folds.
_RINGING = 0.3
_E_FOLDS = 10
# A ringdown falls at least to this share in a cycle.
_DECAY = 0.8
# Radians of phase: this much moves an amplitude by about 0.5 %.
_LOOSE_PEAK = 0.02
# Ψ₄ that ends above this share of its peak has not rung down.
_STILL_LOUD = 0.1
# Its luminosity, 2·|r·ḣ₂₂|²/16π, is above any merger's, and r·M·Ψ₄ is smaller still.
_LOUDEST_NEWS = 0.25


def _continued(
    times: np.ndarray, psi4: np.ndarray, step: float
) -> tuple[np.ndarray, np.ndarray, float]:
    """Ψ₄, continued if it still rings at its end or else less any offset, and its noise floor."""
    from scipy.interpolate import CubicSpline

    spline = CubicSpline(times, psi4)
    edges = np.arange(times[-1], times[np.argmax(abs(psi4))], -step)[::-1]
    if edges.size <= _CYCLE:
        return times, psi4, abs(psi4[-1])
    # Means over each step leave out the fast noise, which causes no drift.
    means = np.diff(spline.antiderivative()(edges)) / step
    # (blocks, steps), the last block ending with the data.
    blocks = means[means.size % _CYCLE :].reshape(-1, _CYCLE)
    before, after = blocks[-1, :-1], blocks[-1, 1:]
    if not (before.any() and after.any()):
        return times, psi4, 0.0
    ratio = np.vdot(before, after) / np.vdot(before, before)
    error = np.linalg.norm(after - ratio * before) / np.linalg.norm(after) / _STEP
    if error > _RINGING or not abs(ratio) ** _CYCLE < _DECAY:
        last = blocks[-2:]
        offset = last.mean() if abs(last.mean()) > last.std() else 0
        return times, psi4 - offset, np.sqrt(np.mean(abs(blocks - offset) ** 2, axis=1)).min()
    steps = np.arange(1, _E_FOLDS / -math.log(abs(ratio)))
    more = psi4[-1] * ratio**steps
    return np.r_[times, times[-1] + step * steps], np.r_[psi4, more], error * abs(psi4[-1])


def _integrated(times: np.ndarray, psi4: np.ndarray, noise_factor: float = 1.0) -> np.ndarray:
    """The h with ḧ = `psi4` that dies away in the end, at `noise_factor` times the floor."""
    from scipy import sparse
    from scipy.interpolate import CubicSpline, make_interp_spline
    from scipy.sparse.linalg import spsolve

    scale = abs(psi4).max()
    if not scale:
        return psi4
    psi4, spacing = psi4 / scale, np.diff(times)
    middle = abs(psi4[1:]) ** 2 + abs(psi4[:-1]) ** 2
    omega = math.sqrt(np.sum(abs(np.diff(psi4)) ** 2 / spacing) / np.sum(middle * spacing / 2))
    step = _STEP / max(omega, _CYCLE * _STEP / (times[-1] - times[0]))
    longer, psi4, floor = _continued(times, psi4, step)
    degree = 5 if longer.size > 5 else 3
    # Integrating back from the end keeps the ringdown clear of the inspiral's round-off.
    backward = make_interp_spline(-longer[::-1], psi4[::-1], degree).antiderivative(2)

    grid = np.linspace(longer[0], longer[-1], round((longer[-1] - longer[0]) / step) + 1)
    envelope = np.interp(grid, longer, np.maximum.accumulate(abs(psi4)[::-1])[::-1])
    floor = max(noise_factor * floor, _LOWEST_FLOOR)
    pin = sparse.diags(_STEP**2 * floor / np.maximum(envelope, floor))
    second = sparse.diags([1.0, -2.0, 1.0], [0, 1, 2], (grid.size - 2, grid.size))
    # Least squares for [second; pin]·h = [second·raw; 0], in the augmented form, since the normal
    # equations would square the condition number.
    design, raw = sparse.vstack([second, pin]), backward(-grid)
    system = sparse.bmat([[floor * sparse.identity(design.shape[0]), design], [design.T, None]])
    right = np.r_[second @ raw, np.zeros(2 * grid.size)]
    strain = spsolve(system.tocsc(), np.c_[right.real, right.imag])[-grid.size :] @ [1, 1j]
    return scale * (backward(-times) - CubicSpline(grid, raw - strain)(times))


def _peak_error(times: np.ndarray, psi4: np.ndarray) -> float:
    """The radians of phase between the strain's peaks at half and at twice the noise floor."""
    strains = [_integrated(times, psi4, factor) for factor in (0.5, 2.0)]
    peaks = [peak_of(times, abs(strain)) for strain in strains]
    return float(np.ptp(np.interp(peaks, times, np.unwrap(np.angle(strains[0])))))


def is_plainly_strain(times: np.ndarray, multipoles: dict[Index, np.ndarray], scaled: bool) -> bool:
    """Whether h₂₂ has an inspiral that grows as ω^(2/3), where the news has ω^(5/3) and Ψ₄ ω^(8/3).

    In a format that is `scaled` to the total mass, it may instead be too loud for those.
    """
    h22 = multipoles.get((2, 2), multipoles.get((2, -2), np.zeros(1)))
    inspiral = h22[: np.argmax(abs(h22)) + 1]
    turns = np.angle(inspiral[1:] * inspiral[:-1].conj())
    if scaled and abs(inspiral[-1]) > _LOUDEST_NEWS:
        return True
    if abs(turns.sum()) < 4 * math.pi:
        return False
    omega = abs(turns) / np.diff(times[: inspiral.size])
    faster, louder = omega[-1] / np.median(omega), abs(inspiral[-1]) / np.median(abs(inspiral))
    return bool(faster > 1.5 and louder < faster)


def strain_from(
    times: np.ndarray, multipoles: dict[Index, np.ndarray], quantity: str
) -> dict[Index, np.ndarray]:
    """Integrate Ψ₄ or the news, with a warning if that gives no sound strain."""
    if quantity == "strain":
        return multipoles
    if quantity == "news":
        from scipy.interpolate import CubicSpline

        multipoles = {key: CubicSpline(times, news)(times, 1) for key, news in multipoles.items()}
    main = max(leading(multipoles).values(), key=lambda psi4: abs(psi4).max())
    if abs(main[-1]) > _STILL_LOUD * abs(main).max():
        warnings.warn(
            f"Psi4 is still at {abs(main[-1]) / abs(main).max():.0%} of its largest value when the "
            "data end, so they hold no ringdown and give no sound strain. A later restart, or a "
            "smaller radius, may hold one",
            stacklevel=3,
        )
    elif (error := _peak_error(times, main)) > _LOOSE_PEAK:
        warnings.warn(
            f"Psi4 is noisy or ends early, so the strain's peak is uncertain by {error:.2g} rad or "
            "more, and amplitudes and phases counted from it are too",
            stacklevel=3,
        )
    return {index: _integrated(times, psi4) for index, psi4 in multipoles.items()}

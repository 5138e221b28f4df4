"""Signs that a simulation, or a fit to it, is no ringdown."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from kerr_ringdown.multipoles.fit import MultipoleFit

from .simulation import Simulation

# The mode 220 alone reaches this about 10 M after the peak.
_POOR_MISMATCH = 0.02
# Radians between the remnant's spin and z. Amplitudes change by about its square.
_TILTED = 0.1
# While it falls to a tenth, a fundamental mode spirals at least 3 times as far as the straight way.
_STRAIGHT = 1.3
# After so many damping times, a ringdown is well below half of what it was.
_DAMPING_TIMES = 3


def check_it_turns(simulation: Simulation) -> None:
    """Refuse an h₂₂ that dies away without turning, as it does in a co-rotating frame."""
    h22 = simulation.multipoles.get((2, 2), simulation.multipoles.get((2, -2)))
    if h22 is None or simulation.quantity != "strain":
        return
    late = h22[np.argmax(abs(h22)) :]
    faint = np.argmax(abs(late) < 0.1 * abs(late[0]))
    # A real signal also goes straight to zero, but comes back.
    gone = faint > 3 and abs(late[faint:]).max() < 0.2 * abs(late[0])
    if gone and abs(np.diff(late[: faint + 1])).sum() < _STRAIGHT * abs(late[0]):
        raise ValueError(
            "h22 dies away without turning, so it is in a co-rotating frame; modes must be fitted "
            "in an inertial one"
        )


def _fails_to_decay(simulation: Simulation, fit: MultipoleFit) -> bool:
    # Memory keeps m = 0 from decaying.
    turning = [h - fit.constants.get(key, 0) for key, h in simulation.multipoles.items() if key[1]]
    if not turning:
        return False
    times, size = simulation.times, np.hypot.reduce(np.abs(turning))
    tau = 1 / min(omega.imag for omega in fit.frequencies.values())
    late = min(fit.start + _DAMPING_TIMES * tau, times[-1])
    early = size[(times >= fit.start) & (times <= (fit.start + late) / 2)]
    allowed = min(1.0, math.exp(_DAMPING_TIMES - (late - fit.start) / tau) / 2)
    return bool(early.size and size[times >= late].max() > allowed * early.max())


def cautions(simulation: Simulation, fit: MultipoleFit) -> Iterator[str]:
    """What makes this fit, to these of the simulation's multipoles, unsafe to quote."""
    if _fails_to_decay(simulation, fit):
        yield (
            "the signal does not die away after the window starts, so it is no ringdown: the peak "
            "may be junk radiation, the data may end before the merger, or this may be noise"
        )
    if fit.mismatch > _POOR_MISMATCH:
        yield (
            f"the mismatch is {fit.mismatch:.2g}, so the data in this window are no ringdown of "
            "these modes, and the fitted values are not to be trusted"
        )
    if (tilt := simulation.metadata.get("spin_tilt", 0)) > _TILTED:
        yield (
            f"the remnant's spin is {tilt:.2f} rad from the z axis, which spreads each mode over "
            "the multipoles of other m; nothing is rotated, so the amplitudes are those along z"
        )

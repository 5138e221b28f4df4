"""The LVC's format (arXiv:1703.01076): a spline for each multipole's amplitude and phase."""

from __future__ import annotations

from typing import Any

import numpy as np

from kerr_ringdown.multipoles.labels import Index

from .contents import Series, index_in, is_below_quadrupole

# In total masses: the splines are sampled finely from this long before the merger.
_MERGER, _FINE_STEP, _COARSE_STEP = 200.0, 0.1, 1.0


def _spline(group: Any, name: str, source: str) -> Any:
    from scipy.interpolate import make_interp_spline

    try:
        knots, values = group[name]["X"][()], group[name]["Y"][()]
        degree = int(np.ravel(group[name].get("deg", 3))[0])
        return make_interp_spline(knots, values, min(degree, len(knots) - 1))
    except (KeyError, ValueError) as error:
        raise ValueError(f"{source}: cannot read the spline {name}: {error}") from None


def read_splines(group: Any, source: str) -> dict[Index, Series]:
    """Sample amplitude·exp(i·phase) wherever all the splines are defined."""
    pairs = {
        index: [_spline(group, kind + name[3:], source) for kind in ("amp", "phase")]
        for name in group
        if name.startswith("amp_") and not is_below_quadrupole(name) and (index := index_in(name))
    }
    if not pairs:
        return {}
    first = max(spline.t[0] for pair in pairs.values() for spline in pair)
    last = min(spline.t[-1] for pair in pairs.values() for spline in pair)
    loudest = max((size for size, _ in pairs.values()), key=lambda size: size.c.max())
    fine = max(first, loudest.t[np.argmax(loudest(loudest.t))] - _MERGER)
    coarse = np.arange(fine - _COARSE_STEP, first, -_COARSE_STEP)[::-1]
    times = np.r_[coarse, np.arange(fine, last, _FINE_STEP)]
    return {
        index: (times, size(times) * np.exp(1j * phase(times)))
        for index, (size, phase) in pairs.items()
    }


def spline_metadata(group: Any) -> dict[str, Any]:
    """The file's attributes, and the last values of the remnant's horizon if it has them."""
    found = dict(group.attrs)
    names = [f"remnant-{part}-vs-time/Y" for part in ("mass", "spinx", "spiny", "spinz")]
    if all(name in group for name in names):
        mass, *spin = (group[name][-1] for name in names)
        found |= {"remnant_mass": mass, "remnant_dimensionless_spin": spin}
    return found

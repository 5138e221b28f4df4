"""From a paper's printed fits to a spectrum: this is how "kerr-newman" is made.

python kerr_newman.py kerr_newman_fits.json OUTPUT.json
"""

import json
import sys
from pathlib import Path
from typing import Any

import numpy as np
from numpy.polynomial.polynomial import polyval2d

from kerr_ringdown import learn_spectrum
from kerr_ringdown.spectrum.theory import Theory

# The printed fit of 221 has a pole at a radius √(χ² + q²) of 0.995.
_RADIUS = 0.99


def learn(printed: dict[str, Any]) -> Theory:
    """The theory, from each part's Y0·Σ b[i][j]·χ^i·q^j / Σ c[i][j]·χ^i·q^j."""
    radius, angle = np.mgrid[0.03:_RADIUS:33j, np.pi / 48 : np.pi / 2 : 24j].reshape(2, -1)
    spin, charge = abs(np.round([radius * np.cos(angle), radius * np.sin(angle)], 12))

    def part(name: str) -> list[np.ndarray]:
        fits = [each[name] for each in printed["modes"].values()]
        return [
            f["Y0"] * polyval2d(spin, charge, f["b"]) / polyval2d(spin, charge, f["c"])
            for f in fits
        ]

    table = {"mode": [[label] for label in printed["modes"]], "spin": spin, "final_charge": charge}
    # The printed fits have odd powers of q, which no charged hole has, and errors of 1e-3. An
    # even formula of few terms follows neither.
    return learn_spectrum(
        table | {"real": part("real"), "imag": part("damping")},
        name="kerr-newman",
        source="learned from the fits of Carullo et al., arXiv:2109.13961",
        symmetry={"final_charge": "even"},
        max_degree=6,
        max_terms=12,
    )


if __name__ == "__main__":
    learn(json.loads(Path(sys.argv[1]).read_bytes())).save(sys.argv[2])

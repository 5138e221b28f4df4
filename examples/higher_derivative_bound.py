"""From tables of a theory's shifts to a bound in km, on GW150914 and GW250114.

    python examples/higher_derivative_bound.py DATA

DATA holds the files that docs/development.md lists. The theory is the even-parity cubic one of
Cano et al., arXiv:2409.04517. The charge of Kerr-Newman is bounded too.
"""

import sys
import warnings
from pathlib import Path

from kerr_ringdown_plugins.analysis import analyze
from kerr_ringdown_plugins.learning import learn_spectrum
from kerr_ringdown_plugins.statistics import theory_test

data = Path(sys.argv[1])
warnings.simplefilter("ignore")


def strain(start):
    return {path.name[2:4]: path for path in sorted(data.glob(f"strain/*-{start}-32.*"))}


EVENTS = {
    "GW150914": {
        "strain": strain(1126259446),
        "posterior": data / "imr/gw150914_posteriors_thinned.hdf",
    },
    # Its file has the remnant alone, so the peak, the sky and the redshift are arXiv:2509.08054's.
    "GW250114": {
        "strain": strain(1420878125),
        "posterior": data / "imr/GW250114_NRS_Mf_af_samples.txt",
        **{"t0": 1420878141.235932, "ra": 2.333, "dec": 0.190, "start": "10M"},
        "redshift": (0.07, 0.10),
    },
}
cubic = learn_spectrum(*sorted(data.glob("theories/higher_derivative/*.txt")), length_power=4)

print("90 % bounds: from the ringdown alone, and with the whole binary's remnant as the prior")
for name, event in EVENTS.items():
    for spectrum, parameter in ((cubic, "length"), ("kerr-newman", "final_charge")):
        found = theory_test(analyze(**event, spectrum=spectrum, modes="220 221", samples=1000))
        bounds = [
            f"{found[f'{prior}{parameter}_bound']:.3g}"
            + " (its prior's)" * (not found[f"{prior}{parameter}_is_measured"])
            for prior in ("", "imr_prior_")
        ]
        print(f"{name}  {parameter}: {', '.join(bounds)}")

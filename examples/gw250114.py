"""GW250114's ringdown, beside the values of the LIGO-Virgo-KAGRA Collaboration.

Those are in arXiv:2509.08054 and arXiv:2509.08099. Give the 32 s strain files at 4 kHz.
"""

import argparse

from kerr_ringdown_plugins.analysis import scan
from kerr_ringdown_plugins.statistics import significance

PEAK = {"t0": 1420878141.235932, "ra": 2.333, "dec": 0.190, "psi": 1.329, "reference_mass": 68.409}
DATA = {"sample_rate": 4096, "f_min": 10, "duration": 0.6}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("h1", help="strain file of H1, or the word gwosc to download it")
parser.add_argument("l1", help="strain file of L1, likewise")
parser.add_argument("--outdir", help="a folder to keep the results and plots in")
parser.add_argument("--samples", default=10_000)
arguments = parser.parse_args()

found = scan(
    {"H1": arguments.h1, "L1": arguments.l1},
    starts="6 10.5 M",
    mode_sets="220 220+221",
    mass_range=(40, 140),
    samples=arguments.samples,
    outdir=arguments.outdir,
    processes=1,
    **PEAK,
    **DATA,
)
late, early = found.results["220_at_10.5M"], found.results["220+221_at_6M"]


def interval(samples):
    low, median, high = samples.quantile([0.05, 0.5, 0.95])
    return f"{median:.1f} (+{high - median:.1f}, -{median - low:.1f})"


overtone = significance(early, "221")
rows = [
    ("", "published", "here"),
    ("220 from 10.5 M: frequency, Hz", "247 (+6, -6)", interval(late.posterior["frequency_220"])),
    ("  damping rate, 1/s", "221 (+39, -32)", interval(1 / late.posterior["damping_time_220"])),
    ("221 from 6 M: significance", "4.1", f"{'at least ' * overtone.is_bound}{overtone.sigma:.1f}"),
    ("  frequency, Hz", "249 (+8, -9)", interval(early.posterior["frequency_221"])),
    ("  damping rate, 1/s", "708 (+116, -107)", interval(1 / early.posterior["damping_time_221"])),
]
for row in rows:
    print("{:32}{:20}{}".format(*row))

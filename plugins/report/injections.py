"""What a report says of injections from the prior: the P-P test, and the intervals' coverage."""

from __future__ import annotations

import numpy as np

from ..statistics.verdicts import TENSION
from ..studies.injections import InjectionResults
from .parts import Contents, Table, detectors
from .scan import study_contents

# Fewer injections than this would pass the P-P test with grossly wrong posteriors.
_FEW = 50


def contents(injections: InjectionResults) -> Contents:
    """The report of `inject`."""
    p_values, fits = injections.p_values, injections.summaries.values()
    combined, count = p_values.pop("combined"), len(fits)
    worst = min(p_values, key=p_values.__getitem__)
    shares = {name: 100 * np.mean(abs(r - 0.5) <= 0.45) for name, r in injections.ranks.items()}
    span = " to ".join(dict.fromkeys(f"{end(shares.values()):.0f}" for end in (min, max)))
    snr = np.percentile([each.truth["network_optimal_snr"] for each in fits], [5, 50, 95])
    unconverged = sum(not each.converged for each in fits)
    findings = [
        f"The P-P test of {count} injections {'passes' if combined > 1 - TENSION else 'fails'} at "
        f"{1 - TENSION:.2f}, with a combined p = {combined:.3g}. The smallest of the "
        f"{len(p_values)} parameters' is p = {p_values[worst]:.2g}, of {worst}."
        + " So few injections can reveal only a gross error." * (count < _FEW)
        + f" {unconverged} have NOT CONVERGED, and are counted too." * bool(unconverged),
        f"Each parameter's 90 % interval holds the truth in {span} % of the injections. Chance "
        f"alone scatters that by {30 / count**0.5:.0f} %.",
        f"The signals have a median network SNR of {snr[1]:.1f}, with 90 % from {snr[0]:.1f} to "
        f"{snr[2]:.1f}. They are drawn from the model and its prior, so this tests the analysis, "
        "and not whether a real merger follows the model.",
    ]
    rows = [
        {
            "parameter": n,
            "p-value": f"{p_values[n]:.3f}",
            "truth in the 90 % interval": f"{share:.0f} %",
        }
        for n, share in shares.items()
    ]
    return study_contents(
        injections,
        "Ringdowns injected from the prior",
        f"{' + '.join(injections.identity['modes'])} in {detectors(injections.record)}",
        findings,
        [Table.of("Coverage", rows, "Each p-value is a Kolmogorov-Smirnov test of uniform ranks.")],
    )

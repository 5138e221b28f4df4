"""What a report says of a forecast."""

from __future__ import annotations

from typing import Any

from ..studies.forecast import INCLINATION
from ..studies.forecast_results import ForecastResults
from .parts import Contents, Table

_FLAWS = {
    "faint": "too faint",
    "broad": "too broad to be Gaussian",
    "biased": "biased by over 1σ",
    "ambiguous": "modes may swap",
    "split": "the theory splits the modes",
    "outside": "the spin is beyond the theory's table",
}
_HEADS = {"snr": "SNR", "distinct_snr": "distinct", "sigma_delta_f": "σ(δf)"}
_HEADS |= {"sigma_delta_tau": "σ(δτ)", "bias": "bias/σ"}
_NOTE = (
    "The distinct SNR is what other modes cannot absorb. Each row frees that mode alone, and adds "
    "it to the fit if need be. The priors limit an error to 0.29. Where a Fisher matrix fails, its "
    "errors are only a guide, and inject --imr gives the true ones."
)


def contents(found: ForecastResults) -> Contents:
    """The report of `forecast`. A population's numbers are medians."""
    each, record, many = found.binaries, found.record, len(found.binaries) > 1
    mid, median, rows = each.median(numeric_only=True), "median " * many, []

    def holds(flaws: Any) -> str:
        if many:
            return f"holds for {flaws.isna().sum()} of {len(flaws)}"
        return "holds" if flaws.isna().all() else f"fails: {_FLAWS[flaws.iloc[0]]}"

    for mode, own in found.table.groupby("mode", sort=False):
        count, sizes = own["fitted"].sum(), own.median(numeric_only=True)
        row = {"mode": mode, "fitted": str(count) if many else ("no", "yes")[count]}
        row |= {head: f"{sizes[n]:.{'2g' if 'sigma' in n else '1f'}}" for n, head in _HEADS.items()}
        rows.append(row | {"Fisher matrix": holds(own["flaw"])})
    findings = [
        f"The {'commonest ' * many}fit is of {each['modes'].mode()[0].replace('+', ' + ')}, and "
        f"the {median}start is {mid['start_M']:.3g} M after the peak. From there on the network's "
        f"{median}SNR is {mid['snr']:.1f}"
        + ", as a root mean square over the sky" * int(each["ra"].isna().any())
        + f", at the typical inclination of {INCLINATION}" * int(mid["inclination"] == INCLINATION)
        + ".",
        f"The remnant's {median}mass is {mid['final_mass']:.4g} ± {mid['sigma_final_mass']:.2g} M☉ "
        f"in the detectors' frame, at a redshift of {mid['redshift']:.3g}, and its spin is "
        f"{mid['final_spin']:.3f} ± {mid['sigma_final_spin']:.2g}. Errors are 1σ, and the "
        f"predicted bias is {mid['bias']:.1f}σ. The Fisher matrix {holds(each['flaw'])}.",
    ]
    if "theory_flaw" in each:
        names = {n: n[6:] + " in km" * (n == "bound_length") for n in each if n[:6] == "bound_"}
        text = "".join(f"The {median}90 % bound on {names[n]} is {mid[n]:.2g}. " for n in names)
        findings += [f"{text}For the theory, the Fisher matrix {holds(each['theory_flaw'])}."]
    if record["is_quick"]:
        findings += [
            f"The {len(each)} binaries took the quick route: short waveforms, and the start and "
            f"modes of a like binary, of which {each['planned_for'].nunique()} were planned."
        ]
    subtitle = (
        f"{f'{len(each)} binaries' if many else 'A binary'} in {' '.join(record['detectors'])}"
    )
    table = Table.of(f"Each mode{', as medians' * many}", rows, _NOTE)
    return Contents("A forecast", subtitle, findings, [], [table], record["settings"], record)

"""Injections from the prior, and the P-P test: is the truth's rank in its posterior uniform?"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from kerr_ringdown._checks import integer

from ..analysis.recordings import SOURCE_SETTINGS, Recordings, Sources
from ..analysis.settings import Settings
from .folder import P_VALUES, Folder
from .inputs import try_conditioning
from .jobs import Job, Observation, derived_seed
from .real_noise import RealNoise, parse_spans
from .ringdowns import add_ringdown
from .runner import Row, Summaries, common_columns, write_missing, write_table
from .simulation import PLACE, Simulation

COVERAGE_SETTINGS = ("injections", "spans")
DEFAULT_INJECTIONS = 200
# Ranks need no more, and each result takes a fifth of the disk.
DEFAULT_SAMPLES = 2000
_MOST = 1_000_000
_PASS = 0.01


def p_values(ranks: Mapping[str, np.ndarray]) -> dict[str, float]:
    """Each parameter's Kolmogorov-Smirnov p-value, and Fisher's ``combined`` one, as in bilby."""
    from scipy.stats import combine_pvalues, kstest

    each = {name: float(kstest(values, "uniform").pvalue) for name, values in ranks.items()}
    with np.errstate(divide="ignore"):
        return each | {"combined": float(combine_pvalues(list(each.values())).pvalue)}


def _observe(noise: Simulation | Recordings, settings: Settings) -> Observation:
    noise_rng, signal_rng = (
        np.random.default_rng(derived_seed(settings.seed, use)) for use in ("noise", "signal")
    )
    recordings = noise.recordings(settings, noise_rng) if isinstance(noise, Simulation) else noise
    return add_ringdown(recordings.segments(settings), settings, signal_rng)


@dataclass(frozen=True)
class Coverage:
    """A campaign of `count` ringdowns, drawn from the prior of `settings`."""

    settings: Settings
    count: int
    noise: Simulation | RealNoise

    @classmethod
    def of(cls, values: dict[str, Any]) -> Coverage:
        """The campaign of ``kerr-ringdown inject``, from its unchecked settings."""
        count = integer("injections", values.pop("injections", DEFAULT_INJECTIONS))
        if not 1 <= count <= _MOST:
            raise ValueError(f"injections must be from 1 to {_MOST}, not {count}")
        values.setdefault("samples", DEFAULT_SAMPLES)
        if not values.get("strain"):
            if "spans" in values:
                raise ValueError("spans are times in real noise; give strain too")
            given = {name: values.pop(name, None) for name in (*SOURCE_SETTINGS, "detectors")}
            settings = Settings.of(PLACE | values)
            simulation = Simulation.of(given, settings)
            try_conditioning(simulation.recordings(settings, None), settings)
            return cls(settings, count, simulation)
        sources = Sources.taken_from(values)
        spans = parse_spans(values.pop("spans")) if "spans" in values else None
        if not (spans or "t0" in values):
            raise ValueError("with strain, give t0, the event to inject around, or spans of noise")
        settings = Settings.of(({"t0": spans[0][0]} if spans else {}) | values)
        event = settings.t0 if "t0" in values else None
        return cls(settings, count, RealNoise(sources, settings, count, spans, event))

    @property
    def names(self) -> list[str]:
        return [f"injection_{index:04}" for index in range(self.count)]

    @property
    def identity(self) -> dict[str, Any]:
        return {
            "command": "inject",
            "injections": self.count,
            **asdict(self.settings),
            "data": self.noise.fingerprint,
            "spans": self.noise.times if isinstance(self.noise, RealNoise) else None,
        }

    def job(self, name: str) -> Job:
        settings = replace(self.settings, seed=derived_seed(self.settings.seed, name))
        noise: Simulation | Recordings
        if isinstance(self.noise, RealNoise):
            index = int(name.rpartition("_")[2])
            settings = replace(settings, t0=self.noise.times[index])
            noise = self.noise.recordings(index)
        else:
            noise = self.noise
        # No file holds these data, so `analyze --config` must find no sources to read.
        provenance = {"sources": {}, "noise": noise.provenance}
        return Job(name, settings, partial(_observe, noise), provenance)

    def rows(self, summaries: Summaries) -> list[Row]:
        return [{"job": name, **common_columns(each)} for name, each in summaries.items()]

    def ranks(self, summaries: Summaries) -> dict[str, np.ndarray]:
        """The ranks of every free parameter, and of one quantity that depends on the data too.

        The parameters alone would pass with a posterior that ignored the data and was the prior.
        """
        free = self.settings.inclination is None
        kinds = ("amplitude", "phase", *(("ellipticity", "angle") if free else ()))
        names = [
            *self.settings.prior.sampled,
            *(f"{kind}_{label}" for label in self.settings.modes for kind in kinds),
            "network_matched_filter_snr",
        ]
        return {name: np.array([each.ranks[name] for each in summaries.values()]) for name in names}

    def conclude(self, summaries: Summaries, folder: Folder, plots: bool) -> str:
        ranks = self.ranks(summaries)
        found = p_values(ranks)
        rows = [{"parameter": name, "p_value": value} for name, value in found.items()]
        write_missing(folder.path / P_VALUES, lambda path: write_table(path, rows))
        if plots:
            from ..plots.common import save
            from ..plots.injections import pp_plot

            write_missing(folder.path / "pp.png", lambda path: save(pp_plot(ranks, found), path))
        lines = [f"{'':28}{'p-value':>9}{'in the 90 % interval':>22}"]
        lines += [
            f"{name:28}{found[name]:9.3f}{np.mean(abs(values - 0.5) <= 0.45):22.1%}"
            for name, values in ranks.items()
        ]
        snr = np.percentile(
            [s.truth["network_optimal_snr"] for s in summaries.values()], [5, 50, 95]
        )
        lines.append(
            f"Injected network SNR: median {snr[1]:.1f}, 90 % in {snr[0]:.1f}-{snr[2]:.1f}"
        )
        if unconverged := sum(not each.converged for each in summaries.values()):
            lines.append(f"{unconverged} of {self.count} have NOT CONVERGED, and are counted too")
        verdict = "passes" if found["combined"] > _PASS else "FAILS"
        lines.append(
            f"Combined p = {found['combined']:.3g} from {self.count} injections: "
            f"the P-P test {verdict} at {_PASS}"
        )
        return "\n".join(lines)

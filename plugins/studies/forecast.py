"""What a network would measure of binaries' ringdowns: the plan's choice, and its errors."""

# ruff: noqa: RUF009, as `setting` wraps dataclasses.field
from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from kerr_ringdown._checks import positive
from kerr_ringdown.likelihood.problem import Problem
from kerr_ringdown.likelihood.segment import Segment
from kerr_ringdown.likelihood.spectra import spectrum_of
from kerr_ringdown.spectrum.modes import parse_modes
from kerr_ringdown.spectrum.theory import Theory

from ..fitting import parsing as p
from ..fitting.design import CLOSE, Design, remnant_design
from ..fitting.expectation import CANDIDATES, NOTABLE, STARTS, Expectation, Views
from ..fitting.pilot import Pilot, ringing
from ..fitting.request import Model, Request, Target
from ..fitting.scales import band, spins
from ..fitting.starts import Starts
from ..fitting.summary import Row
from ..posteriors.imr import Binary
from ..posteriors.mergers import Merger
from ..strain.detectors import GROUND, SPACE, members
from ..strain.network import network_response
from ..strain.sources import load_spectrum
from ..tables import read_table
from .fisher import SEGMENT, Observatory, Ringing, Signal, skies, theory_of
from .injections import parse_binary
from .simulated import PLACE

# The modes that get a row and a horizon, whether or not the plan fits them.
USUAL = ("220", "221", "210", "330", "440")
# A horizon is at this signal-to-noise ratio, and from this start in M unless one is given.
THRESHOLD, HORIZON_START = 8.0, 10.0
# Here the mode 220 has its root mean square over all inclinations.
INCLINATION = 0.941
# Up to so many binaries each has its own plan and its whole waveform.
FEW, _MOST = 30, 10**6
# Of remnants, in M☉. A lighter one has faded before LISA's channels are free of its merger.
_MASSES = {GROUND: (2.0, 3e4), SPACE: (5e4, 3e9)}
_ANGLES = {"ra": p.angle(2 * math.pi), "dec": p.angle(math.pi / 2), "psi": p.angle(2 * math.pi)}
# A Fisher matrix holds from this SNR on.
_LOUD = 8.0


@dataclass(frozen=True)
class Forecasting:
    """Binaries, and the network that would see their ringdowns."""

    binary: Mapping[str, float] | None = p.setting(
        p.numbers_by_name,
        "NAME=VALUE …",
        "such as mass1=39 mass2=32 distance=440, or mass1_source=36 mass2_source=29 redshift=0.1",
    )
    binaries: Any = p.setting(p.path, "FILE", "a table with those columns, in place of binary")
    detectors: Sequence[str] = p.setting(
        lambda _, value: p.words(value), "H1 …", "such as ET CE, or LISA", (), "H1 L1"
    )
    psd: Mapping[str, Any] = p.setting(p.paths, "H1=FILE …", "noise spectrum", {}, "the design")
    asd: Mapping[str, Any] = p.setting(p.paths, "H1=FILE …", "its square root, in place of psd", {})
    ra: float | None = p.setting(_ANGLES["ra"], "RAD", "right ascension", shown="an average")
    dec: float | None = p.setting(_ANGLES["dec"], "RAD", "declination", shown="an average")
    psi: float | None = p.setting(_ANGLES["psi"], "RAD", "polarisation angle", shown="an average")
    t0: float = p.setting(p.gps_time, "GPS", "the peak, which orients the detectors", PLACE["t0"])
    start: Starts | None = p.setting(
        Starts.parse_one, "OFFSET …", "after the peak, such as 15M", shown="chosen"
    )
    modes: tuple[str, ...] = p.setting(
        lambda name, value: tuple(mode.label for mode in parse_modes(value, name)),
        "MODE …",
        "those that are fitted",
        (),
        "chosen",
    )
    max_bias: float = p.setting(positive, "SIGMA", "that a chosen fit may have", Target().max_bias)
    spectrum: Theory | None = p.setting(*vars(p.settings_of(Model)["spectrum"]).values())


@cache
def _cosmology() -> tuple[np.ndarray, np.ndarray]:
    """ln z and ln of the luminosity distance in Mpc, in Planck 2015's."""
    import lal

    planck15 = lal.CreateCosmologicalParameters(0.6774, 0.3089, 0.6911, -1, 0, 0)
    grid = np.geomspace(1e-12, 1e3, 1500)
    return np.log(grid), np.log([lal.LuminosityDistance(planck15, z) for z in grid])


def _redshift(distance: Any) -> Any:
    return np.exp(np.interp(np.log(distance), *_cosmology()[::-1]))


def _source(row: Mapping[str, Any], options: Forecasting) -> tuple[Binary, float, dict[str, Any]]:
    """A binary in the detectors' frame, its redshift, and its sky with None for what is unknown."""
    given = {"inclination": INCLINATION, **p.numbers_by_name("binary", row)}
    given |= {"psi": given.pop("polarization")} if "polarization" in given else {}
    sky = {n: f(n, given.pop(n)) if n in given else vars(options)[n] for n, f in _ANGLES.items()}
    if (sky["ra"] is None) != (sky["dec"] is None):
        raise ValueError("give both ra and dec, or neither to average over the sky")
    if "redshift" in given:
        z = p.number(1e-12, 1e3)("redshift", given.pop("redshift"))
        distance = math.exp(np.interp(math.log(z), *_cosmology()))
        # Another cosmology changes it by less, and a slip of units by more.
        if not 0.7 < given.setdefault("distance", distance) / distance < 1.4:
            raise ValueError(f"a redshift of {z:g} is at {distance:.0f} Mpc; give it or a distance")
    else:
        z = _redshift(positive("distance", given.get("distance", 1.0)))
    for name in ("mass1", "mass2"):
        if {name, f"{name}_source"} <= given.keys():
            raise ValueError(f"give {name} or {name}_source, not both")
        if f"{name}_source" in given:
            given[name] = (1 + z) * given.pop(f"{name}_source")
    binary = Binary("IMRPhenomTHM", parse_binary("binary", given), own_peak=True)
    return binary if binary.is_aligned else Binary("IMRPhenomTPHM", binary.parameters), z, sky


def _rows(table: Any) -> list[dict[str, Any]]:
    import pandas

    if isinstance(table, str):
        text = read_table(table)
        if not text.names:
            raise ValueError(f"{table} needs a header, such as mass1,mass2,distance")
        names = {name.strip().lower(): name for name in text.names if name}
        table = {n: (text.text if n == "name" else text.column)(own) for n, own in names.items()}
    if not 0 < len(table := pandas.DataFrame(table)) <= _MOST:
        raise ValueError(f"binaries must have from 1 to {_MOST} rows, not {len(table)}")
    return list(table.to_dict("records"))


def _flaw(seen: Ringing, modes: tuple[str, ...], freed: str = "") -> str:
    """Why the posterior would not be the Fisher matrix's Gaussian, if it would not."""
    errors, shifts = seen.errors(modes, freed)
    faint = {m for m, snr in zip(modes, seen.fit(modes).distinct, strict=True) if snr < _LOUD}
    widest = [0.065, 0.18 * (1 - seen.signal.spin), 0.1, 0.2]  # ln M, the spin, δf and δτ
    flaws = {
        "faint": seen.snr < _LOUD or freed in faint,
        "broad": (errors > widest[: len(errors)]).any(),
        "biased": (abs(shifts) > NOTABLE * errors).any(),
        "ambiguous": freed and faint & CLOSE,
    }
    return next(filter(flaws.get, flaws), "")


def _bounds(seen: Ringing, modes: tuple[str, ...], spectrum: Theory, redshift: float) -> Row:
    """On a theory's parameters, with the flaw that they share."""
    # A theory is told from another remnant by a second mode, so that must be well measured.
    second = modes[np.argsort(seen.fit(modes).distinct)[-2:][0]]
    theory, found, flaw = theory_of(modes, spectrum), {}, _flaw(seen, modes, second)
    for name, kerr in theory.kerr.items():
        if not (posterior := seen.posterior(modes, theory, name, redshift)):
            return {"theory_flaw": "outside"}
        (values, weights), order = posterior, np.argsort(gaps := abs(posterior[0] - kerr))
        bound = np.interp(0.9, (weights[order].cumsum() - weights[order] / 2), gaps[order])
        found[f"sigma_{name}"] = math.sqrt(np.cov(values, aweights=weights, ddof=0))
        found[f"bound_{name}"], flaw = bound, flaw or "broad" * bool(bound > 0.6 * gaps.max())
    return found | {"theory_flaw": flaw or "split" * (len(theory.modes.labels) > len(modes))}


class Forecaster:
    """A request's network and binaries. Any fault in them is raised at once."""

    def __init__(self, options: Forecasting) -> None:
        if (options.binary is None) == (options.binaries is None):
            raise ValueError("give binary, as in mass1=39 mass2=32 distance=440, or else binaries")
        if (theory := options.spectrum) and set(theory.kerr) != set(theory.parameters):
            raise ValueError(f"a forecast needs the values at which {theory.name} is Kerr")
        files = {**options.psd, **options.asd}
        owners = [(name, key) for key in (*options.psd, *options.asd) for name in members(key)]
        spectra = {n: load_spectrum(files[k], n, asd=k in options.asd)[0] for n, k in owners}
        self.detectors = options.detectors or [*files] or ["H1", "L1"]
        self.site = Observatory(self.detectors, spectra, options.t0)
        if len(spectra) < len(owners) or any(self.site.members.get(n, "?") for n in spectra):
            raise ValueError("psd and asd must name detectors that have no other sensitivity")
        rows = _rows(options.binaries) if options.binary is None else [dict(options.binary)]
        self.options, self.is_quick, self.sources = options, len(rows) > FEW, []
        self._plans: list[tuple[Any, Design]] = []
        self._places, (low, high) = np.empty((0, 5)), _MASSES[self.site.nature]
        for index, row in enumerate(rows):
            try:
                self.sources.append((row.pop("name", index), *_source(row, options)))
                mass = self.sources[-1][1].remnant()["final_mass"]
                self._start(p.number(low, high)("the remnant's mass for these detectors", mass))
            except ValueError as error:
                raise ValueError(f"row {index + 1}: " * (len(rows) > 1) + str(error)) from None

    def _start(self, mass: float) -> float | None:
        """The one that is given, in M."""
        if not (start := self.options.start):
            return None
        found = replace(start, reference_mass=mass).columns(start.offsets[0])["start_M"]
        return p.number(0, STARTS[-1])("start, in M after the peak,", found)

    def _design(self, signal: Signal, snr: float) -> Design:
        """The plan's, for a signal of this SNR from its peak."""
        options, site, mass, rate = self.options, self.site, signal.mass, signal.rate
        times, start = (np.arange(SEGMENT) + 0.5) / rate, self._start(mass)
        segments = [Segment(name, 0 * times, times, acf) for name, acf in site.acfs(rate).items()]
        # The signals are scaled to the SNR, so one sky serves for an average.
        response, _ = network_response([*site.members], site.t0, *signal.sky[len(signal.sky) // 3])
        inclinations = np.full((1, 24), signal.binary.parameters["inclination"])
        expected = Expectation(
            Problem(segments, response, spectrum_of("220")),
            Views([Merger.of(signal.binary)], np.array([mass]), inclinations, spread=1.5),
            Pilot(ringing(mass, signal.spin), snr**2 + 10, signal.strain),  # as it takes up noise
            mass,
            band(mass, rate)["f_min"].value,
            options.modes,
        )
        values = {name: vars(options)[name] or None for name in ("max_bias", "spectrum", "modes")}
        request = Request.parse(values | {"mass_range": (mass / 2, 2 * mass)})
        request = request.replace(spin_range=spins(request.model, None)["spin_range"].value)
        # A theory may lack a mode that is visible from every start.
        own = [m for m in USUAL if options.spectrum and m in str(options.spectrum.modes)]
        for sets in [options.modes] if options.modes else None, [own]:
            if design := remnant_design(
                expected, request, sets, start if start is None else [start]
            ):
                return design
        raise ValueError("the plan finds no fit of these modes; give modes and start")

    def _plan(self, name: Any, signal: Signal) -> tuple[Any, tuple[str, ...], float]:
        """The binary that was planned, the modes and the start. Many binaries share plans."""
        start, values = self._start(signal.mass), signal.binary.parameters
        if self.options.modes and start is not None:
            return name, self.options.modes, start
        snr, tilt = Ringing(signal, 0.0, ["220"]).snr, abs(math.sin(values["inclination"]))
        odd = tilt * abs(values["mass1"] - values["mass2"]) / signal.mass
        # A step of 1 in any of these changes a plan about as much.
        place = [3 * math.log(max(snr, 4)), math.log(signal.mass), 6 * odd, tilt, 4 * signal.spin]
        gaps = np.linalg.norm(self._places - place, axis=1)
        # The more plans there are, the farther each must serve.
        if not self.is_quick or gaps.min(initial=np.inf) > 0.6 + (len(gaps) / 100) ** 2:
            self._places, gaps = np.vstack([self._places, place]), np.r_[gaps, -1]
            self._plans.append((name, self._design(signal, snr)))
        planned, design = self._plans[gaps.argmin()]
        return planned, design.modes, design.start if start is None else start

    def one(self, name: Any, binary: Binary, redshift: float, sky: Row) -> tuple[Row, list[Row]]:
        """The row of a binary, and those of its modes."""
        signal, theory = (
            Signal(binary, self.site, skies(**sky), self.is_quick),
            self.options.spectrum,
        )
        planned, modes, start = self._plan(name, signal)
        labels = self.options.modes or [m for m in CANDIDATES if m in (*modes, *USUAL)]
        seen, rows = Ringing(signal, start, labels), []
        for mode in labels:
            # Without the overtone, 210 would stand in for it.
            added = ["221", mode] if mode == "210" and mode not in modes else [mode]
            model = tuple(dict.fromkeys((*modes, *added)))
            fit, index, (errors, shifts) = (
                seen.fit(model),
                model.index(mode),
                seen.errors(model, mode),
            )
            row = {"binary": name, "mode": mode, "fitted": mode in modes, "snr": fit.snr[index]}
            row |= {"distinct_snr": fit.distinct[index], "sigma_delta_f": errors[2]}
            row |= {"sigma_delta_tau": errors[3], "bias": abs(shifts / errors)[2:].max()}
            rows.append(row | {"flaw": _flaw(seen, model, mode)})
        errors, shifts = seen.errors(modes)
        row = {"binary": name, **binary.parameters, "redshift": redshift, **sky}
        row |= {"final_mass": signal.mass, "final_spin": signal.spin, "snr": seen.snr}
        row |= {"start_M": start, "modes": "+".join(modes), "planned_for": planned}
        row |= {"sigma_final_mass": errors[0] * signal.mass, "sigma_final_spin": errors[1]}
        row |= {"bias": abs(shifts / errors).max(), "flaw": _flaw(seen, modes)}
        return row | (_bounds(seen, modes, theory, redshift) if theory else {}), rows

    def horizon(self) -> Iterator[Row]:
        """How far each mode is heard, for the binary of median mass ratio scaled to every mass."""
        masses = np.array([[b.parameters[f"mass{n}"] for n in "12"] for _, b, *_ in self.sources])
        middle = np.argsort(masses.max(1) / masses.min(1))[len(masses) // 2]
        name, binary, _, sky = self.sources[middle]
        own, values = binary.remnant()["final_mass"], binary.parameters
        start = HORIZON_START if (start := self._start(own)) is None else start
        for mass in np.geomspace(*_MASSES[self.site.nature], 41)[3:]:
            powers = {"mass1": 1, "mass2": 1, "f_ref": -1}
            scaled = {n: x * (mass / own) ** powers.get(n, 0) for n, x in values.items()}
            signal = Signal(replace(binary, parameters=scaled), self.site, skies(**sky), True)
            seen, total = Ringing(signal, start, USUAL), scaled["mass1"] + scaled["mass2"]
            snrs = [seen.fit(("220",)).snr[0], *seen.fit(USUAL).distinct[1:]]
            for mode, snr in zip(USUAL, snrs, strict=True):
                z = _redshift(distance := values["distance"] * snr / THRESHOLD + 1e-12)
                row = {"binary": name, "mode": mode, "start_M": start, "final_mass": mass}
                yield row | {
                    "total_mass_source": total / (1 + z),
                    "distance": distance,
                    "redshift": z,
                }

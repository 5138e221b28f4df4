"""From each program's names, and whichever parameters a run sampled, to one set of columns."""

from __future__ import annotations

import re
from collections.abc import Iterable

import numpy as np

_DETECTORS = ("H1", "L1", "V1", "K1", "G1", "I1", "A1")
TIMES = ("geocent_time", *(f"{detector}_time" for detector in _DETECTORS))

# Our name, then the others', in lower case and in order of preference. # is a body's number.
_SPELLINGS = {
    "mass_#": "mass# m# m_# m#_detector_frame_msun mass_#_detector m#_det",
    "chirp_mass": "mchirp mc chirpmass",
    "total_mass": "mtotal mtot",
    "mass_#_source": "srcmass# m#_source mass#_source m#_source_frame_msun",
    "chirp_mass_source": "srcmchirp mc_source",
    "total_mass_source": "srcmtotal mtotal_source",
    "mass_ratio": "",
    "inverted_mass_ratio": "",
    "q": "",
    "symmetric_mass_ratio": "eta",
    "spin_#x": "spin#x a#x s#x chi#x",
    "spin_#y": "spin#y a#y s#y chi#y",
    "spin_#z": "spin#z a#z s#z chi#z chi_# chi#",
    "a_#": "a# spin#_a a_spin# spin#",
    "tilt_#": "tilt# spin#_polar tilt_spin#",
    "cos_tilt_#": "costilt#",
    "phi_#": "spin#_azimuthal",
    "chi_#_in_plane": "",
    "s#x_n": "",
    "s#y_n": "",
    "phi_12": "phi12",
    "phi_jl": "phijl",
    "chi_p": "chip",
    "ra": "right_ascension rightascension",
    "dec": "declination",
    "psi": "polarization polarisation",
    "theta_jn": "thetajn",
    "cos_theta_jn": "costheta_jn",
    "iota": "inclination incl",
    "cos_iota": "cosiota",
    "phase": "coa_phase phi_orb phiorb phi_ref vphi",
    "luminosity_distance": "luminosity_distance_mpc distance dist d_luminosity dl d_l",
    "log_distance": "logdistance",
    "comoving_volume": "",
    "redshift": "",
    "reference_frequency": "f_ref fref",
    "geocent_time": "tc time geocent_end_time t_geocenter delta_tc",
    **{f"{each}_time": f"{each.lower()}_end_time" for each in _DETECTORS},
    "trigger_time": "time_maxl marginalized_geocent_time tgps",
    "final_mass": (
        "mf_evol_avg mf_evol mf m_f mfinal m_final remnant_mass final_mass_non_evolved mf_nonevol"
    ),
    "final_mass_source": (
        "mf_source_evol_avg mf_source_evol mf_source final_mass_source_non_evolved "
        "mf_source_nonevol"
    ),
    "final_spin": (
        "af_evol_avg af_evol af a_f afinal a_final chif chi_f remnant_spin final_spin_non_evolved "
        "af_nonevol"
    ),
}

SPELLINGS = {
    name.replace("#", body): f"{name.lower()} {others}".replace("#", body).split()
    for name, others in _SPELLINGS.items()
    for body in "12"
}
OUR_NAMES = {each: name for name, spellings in SPELLINGS.items() for each in spellings}

Columns = dict[str, np.ndarray]

SPINS = tuple(f"spin_{body}{axis}" for body in "12" for axis in "xyz")
STANDARD = (
    *("mass_1", "mass_2", "a_1", "a_2", "tilt_1", "tilt_2", "phi_12", *SPINS),
    *("luminosity_distance", "theta_jn", "iota", "phase", "ra", "dec", "psi", *TIMES),
    *("final_mass", "final_spin", "redshift"),
)
_MASSES = ("mass_1", "mass_2", "chirp_mass", "total_mass", "final_mass")
_DISTANCE = ("luminosity_distance", "redshift")
_EXTRINSIC = ("ra", "dec", "psi", "phase", "iota", "theta_jn", *_DISTANCE, *TIMES)
# A time below this many seconds counts from a trigger, or from the start of a file.
_NO_GPS = 1e4


def plain(name: str) -> str:
    """A column's name in lower case, with underscores for spaces and without a unit."""
    return "_".join(re.sub(r"[(\[].*[)\]]$", "", name).lower().split())


def is_known(name: str) -> bool:
    """Whether a column is worth reading. A file may have hundreds of others."""
    return plain(name) in OUR_NAMES


def standard_columns(
    given: Columns, frequency: float | None, notes: list[str], tilted: str = ""
) -> Columns:
    """The `STANDARD` columns that follow from those given. `frequency` is the spins' own, in Hz.

    `tilted` has the number of each body whose spin the run allowed in the orbit's plane.
    """
    c = dict(given)
    for name in ("tilt_1", "tilt_2", "theta_jn", "iota"):
        if f"cos_{name}" in c:
            c.setdefault(name, np.arccos(c[f"cos_{name}"].clip(-1, 1)))
    if "log_distance" in c:
        c.setdefault("luminosity_distance", np.exp(c["log_distance"]))
    _times(c, notes)
    _detector_frame(c, notes)
    for body in "12":
        _spin(c, body, body in tilted or np.max(c.get("chi_p", 0)) > 1e-4, notes)
    _orbital_frame(c, frequency, notes)
    if {"mass_1", "mass_2"} <= c.keys():
        _heavier_first(c)
    return {name: c[name] for name in STANDARD if name in c}


def drop_placeholders(c: Columns, marginalised: Iterable[str], notes: list[str]) -> None:
    """Leave out each column of one value that only stands in for what a run integrated over."""
    suspects = set(marginalised)
    if abs(np.median(c.get("trigger_time", 0))) < _NO_GPS:
        c.pop("trigger_time", None)
    # A run of the masses and spins alone writes a sky of (0, 0) and a distance of 1 Mpc.
    if not (np.any(c.get("ra", 1)) or np.any(c.get("dec", 1))):
        suspects.update(_EXTRINSIC)
    if np.all(c.get("luminosity_distance") == 1):
        suspects.update(_DISTANCE)
    for name in [name for name in c if name in suspects and not np.ptp(c[name])]:
        notes.append(f"{name} is the placeholder {c.pop(name)[0]:.10g}, so it is left out")


def _times(c: Columns, notes: list[str]) -> None:
    """GPS times, and the geocentre's from a detector's."""
    for name in TIMES:
        if name in c and abs(c[name]).max() < _NO_GPS:
            offsets = c.pop(name)
            if "trigger_time" in c:
                c[name] = c["trigger_time"] + offsets
            else:
                notes.append(f"{name} counts from a time that is not given, so it is left out")
    known = [name for name in TIMES if name in c]
    if known and "geocent_time" not in c and {"ra", "dec"} <= c.keys():
        import lal

        if site := lal.cached_detector_by_prefix.get(known[0][:2]):
            rows = np.transpose([c["ra"], c["dec"], c[known[0]]]).tolist()
            delays = [lal.TimeDelayFromEarthCenter(site.location, *row) for row in rows]
            c["geocent_time"] = c[known[0]] - delays


def _components(c: Columns) -> None:
    """Both masses, from any one mass and a ratio, or from the chirp mass and the total."""
    if {"mass_1", "mass_2"} <= c.keys() or not c.keys() & _MASSES[:-1]:
        return
    ratio = c.get("mass_ratio", c.get("q"))
    if "inverted_mass_ratio" in c:
        ratio = 1 / c["inverted_mass_ratio"]
    elif ratio is not None and ratio.min() >= 1:
        ratio = 1 / ratio
    elif ratio is not None and "mass_ratio" not in c and ratio.max() > 1.001:
        raise ValueError(
            "its q is on both sides of 1, and programs differ in which way up it is; name it "
            "mass_ratio for mass_2/mass_1, or inverted_mass_ratio for mass_1/mass_2"
        )
    eta = c.get("symmetric_mass_ratio")
    if eta is None and {"chirp_mass", "total_mass"} <= c.keys():
        eta = (c["chirp_mass"] / c["total_mass"]) ** (5 / 3)
    if ratio is None and eta is not None:
        difference = np.sqrt(np.maximum(1 - 4 * eta, 0))
        ratio = (1 - difference) / (1 + difference)
    if ratio is None:
        return
    over_first = {
        "mass_1": 1.0,
        "mass_2": ratio,
        "chirp_mass": ratio**0.6 / (1 + ratio) ** 0.2,
        "total_mass": 1 + ratio,
    }
    for name, factor in over_first.items():
        if name in c:
            c.setdefault("mass_1", c[name] / factor)
            c.setdefault("mass_2", c["mass_1"] * ratio)


def _along(points: np.ndarray, known: np.ndarray, values: np.ndarray) -> np.ndarray:
    return np.exp(np.interp(np.log(points), np.log(known), np.log(values)))


def _detector_frame(c: Columns, notes: list[str]) -> None:
    _components(c)
    if not c.keys() >= {*_DISTANCE} and c.keys() & {"luminosity_distance", "comoving_volume"}:
        import lal

        # Matter includes the neutrinos. astropy agrees to 1e-4, and takes 0.4 s to import.
        planck15 = lal.CreateCosmologicalParameters(0.6774, 0.3089, 0.6911, -1, 0, 0)
        grid = np.geomspace(1e-6, 100, 1000)
        distances = np.array([lal.LuminosityDistance(planck15, z) for z in grid])
        if "luminosity_distance" not in c:
            volumes = 4 / 3 * np.pi * (distances / (1 + grid)) ** 3
            c["luminosity_distance"] = _along(c["comoving_volume"], volumes, distances)
        if "redshift" not in c and any(name.endswith("_source") for name in c):
            notes.append("the redshift is that of the distance in the Planck 2015 cosmology")
        c.setdefault("redshift", _along(c["luminosity_distance"], distances, grid))
    if "redshift" in c:
        for name in ["final_mass"] if {"mass_1", "mass_2"} <= c.keys() else _MASSES:
            if f"{name}_source" in c:
                c.setdefault(name, c[f"{name}_source"] * (1 + c["redshift"]))
        _components(c)


def _spin(c: Columns, body: str, is_tilted: bool, notes: list[str]) -> None:
    """One body's spin in Cartesian and in polar form, as far as the columns fix it."""
    x, y, z = (f"spin_{body}{axis}" for axis in "xyz")
    size, tilt, azimuth = f"a_{body}", f"tilt_{body}", f"phi_{body}"
    if {f"s{body}x_n", f"s{body}y_n"} <= c.keys():
        # These axes follow the line of sight, and are LAL's at a phase of zero.
        across = c[f"s{body}x_n"] + 1j * c[f"s{body}y_n"]
        c[f"chi_{body}_in_plane"] = abs(across)
        if "phase" in c:
            c[azimuth] = np.angle(across) - c["phase"]
    if size in c and tilt not in c and c[size].min() < 0:
        # In a run with aligned spins, LALInference's size has a sign.
        c.setdefault(z, c.pop(size))
    if size in c and tilt in c:
        c.setdefault(z, c[size] * np.cos(c[tilt]))
        in_plane = abs(c[size] * np.sin(c[tilt]))
    elif z not in c:
        return
    elif (x in c and y in c) or ((x in c or y in c) and not is_tilted):
        in_plane = np.hypot(c.setdefault(x, 0 * c[z]), c.setdefault(y, 0 * c[z]))
    elif size in c:
        in_plane = np.sqrt(np.maximum(c[size] ** 2 - c[z] ** 2, 0))
    elif f"chi_{body}_in_plane" in c or not is_tilted:
        in_plane = c.get(f"chi_{body}_in_plane", 0 * c[z])
    else:
        notes.append(f"body {body}'s spin in the orbit's plane was sampled, and is not given")
        return
    c[size], c[tilt] = np.hypot(in_plane, c[z]), np.arctan2(in_plane, c[z])
    if in_plane.max() < 1e-4:
        c[x] = c[y] = 0 * in_plane
    elif azimuth in c:
        c.setdefault(x, in_plane * np.cos(c[azimuth]))
        c.setdefault(y, in_plane * np.sin(c[azimuth]))


def _orbital_frame(c: Columns, frequency: float | None, notes: list[str]) -> None:
    """The spins in the orbit's plane, and the inclinations of the orbit and of the total spin."""
    angles = ("theta_jn", "phi_jl", "tilt_1", "tilt_2", "phi_12", "a_1", "a_2")
    has_angles = {*angles, "mass_1", "mass_2", "phase"} <= c.keys()
    if has_angles and frequency and not {*SPINS, "iota"} <= c.keys():
        import lal
        import lalsimulation

        masses = (c["mass_1"] * lal.MSUN_SI, c["mass_2"] * lal.MSUN_SI)
        transform = lalsimulation.SimInspiralTransformPrecessingNewInitialConditions
        # LAL refuses a size that rounding has taken above 1.
        values = (np.minimum(c[n], 1) if n.startswith("a_") else c[n] for n in angles)
        rows = np.transpose([*values, *masses, c["phase"]]).tolist()
        found = np.transpose([transform(*row, frequency, phase) for *row, phase in rows])
        c |= dict(zip(("iota", *SPINS), found, strict=True))
    aligned = False
    if set(SPINS) <= c.keys():
        first, second = (c[f"spin_{body}x"] + 1j * c[f"spin_{body}y"] for body in "12")
        c["phi_12"] = np.angle(second * first.conj()) % (2 * np.pi)
        aligned = not (first.any() or second.any())
    if aligned and "theta_jn" in c:
        c.setdefault("iota", c["theta_jn"])
    if "iota" in c and "theta_jn" not in c:
        c["theta_jn"] = c["iota"]
        if not aligned:
            notes.append("theta_jn is taken to be the orbit's inclination, which is all it gives")


def _heavier_first(c: Columns) -> None:
    """Exchange the bodies where the second is heavier, which turns their frame by half a cycle."""
    swap = c["mass_1"] < c["mass_2"]
    if not swap.any():
        return
    for pattern in ("mass_{}", "a_{}", "tilt_{}", "spin_{}x", "spin_{}y", "spin_{}z"):
        names = pattern.format(1), pattern.format(2)
        first, second = (c.pop(name, None) for name in names)
        if first is not None and second is not None:
            sign = -1 if pattern[-1] in "xy" else 1
            c[names[0]] = np.where(swap, sign * second, first)
            c[names[1]] = np.where(swap, sign * first, second)
    if "phase" in c:
        c["phase"] = np.where(swap, (c["phase"] + np.pi) % (2 * np.pi), c["phase"])
    if "phi_12" in c:
        c["phi_12"] = np.where(swap, -c["phi_12"] % (2 * np.pi), c["phi_12"])


def aligned_remnant(
    mass1: float, mass2: float, spin1z: float, spin2z: float
) -> tuple[float, float]:
    """The final mass and spin, from IMRPhenomX's fits to numerical relativity."""
    import lalsimulation

    heavier_first = (spin1z, spin2z) if mass1 >= mass2 else (spin2z, spin1z)
    shape = (min(mass1 * mass2 / (mass1 + mass2) ** 2, 0.25), *heavier_first)
    mass = (mass1 + mass2) * lalsimulation.SimIMRPhenomXFinalMass2017(*shape)
    return mass, lalsimulation.SimIMRPhenomXFinalSpin2017(*shape)


def add_remnant(c: Columns, spelled: dict[str, str], chi_p: np.ndarray | None) -> str | None:
    """Compute what the file lacks of the remnant, and say where it all comes from."""
    origins: dict[str, str] = {
        name: f"the file's {spelled.get(name) or spelled[f'{name}_source'] + ', redshifted'}"
        for name in ("final_mass", "final_spin")
        if name in c
    }
    if len(origins) < 2 and {"mass_1", "mass_2", "spin_1z", "spin_2z"} <= c.keys():
        binary = (c[name] for name in ("mass_1", "mass_2", "spin_1z", "spin_2z"))
        mass, along = np.vectorize(aligned_remnant)(*binary)
        c.setdefault("final_mass", mass)
        shares = {body: (c[f"mass_{body}"] / (c["mass_1"] + c["mass_2"])) ** 2 for body in "12"}
        across = None if chi_p is None else chi_p * shares["1"]
        if {"tilt_1", "tilt_2"} <= c.keys():
            first, second = (c[f"a_{b}"] * np.sin(c[f"tilt_{b}"]) * shares[b] for b in "12")
            # The spins in the orbit's plane add to the remnant's. An unknown angle is averaged.
            across = abs(first + second * np.exp(1j * c.get("phi_12", np.pi / 2)))
        if across is not None:
            c.setdefault("final_spin", np.copysign(np.minimum(np.hypot(along, across), 1), along))
        origins["fit"] = "IMRPhenomX's fit to numerical relativity"
    return " and ".join(origins.values()) or None

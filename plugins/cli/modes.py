"""``kerr-ringdown modes``: a black hole's frequencies and damping times."""

import argparse
import math

from kerr_ringdown._checks import one_spin, positive
from kerr_ringdown.spectrum.fits import DEFAULT_FITS
from kerr_ringdown.spectrum.modes import parse_modes
from kerr_ringdown.units import SOLAR_MASS_SECONDS
from kerr_ringdown.waveform.mode_set import mode_set

_USUAL_MODES = "220 221 210 330 331 320 440 430 550"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--mass", required=True, help="detector-frame mass, in solar masses")
    parser.add_argument("--spin", required=True, help="dimensionless spin, from -1 to 1")
    parser.add_argument(
        "--modes", nargs="+", default=_USUAL_MODES, help="labels, such as 220 2m20 220x220"
    )
    parser.add_argument("--fits", default=DEFAULT_FITS, help="learned or london2018")


def run(arguments: argparse.Namespace) -> None:
    mass = positive("mass", arguments.mass) * SOLAR_MASS_SECONDS
    modes = mode_set(parse_modes(arguments.modes), arguments.fits, "spherical")
    frequencies = modes.spectrum(one_spin("spin", arguments.spin))[0].tolist()
    print(f"{'mode':10}{'frequency (Hz)':>16}{'damping time (ms)':>20}   M (omega + i/tau)")
    for label, omega in zip(modes.labels, frequencies, strict=True):
        damping_time = 1e3 * mass / omega.imag if omega.imag else math.inf
        print(
            f"{label:10}{omega.real / (2 * math.pi * mass):#16.6g}{damping_time:#20.6g}   "
            f"{omega.real:.8f} + {omega.imag:.8f}i"
        )

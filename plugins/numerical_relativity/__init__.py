"""Read the multipoles of numerical simulations, and fit quasi-normal modes to them."""

from .catalog import fit_catalog
from .fitting import fit_simulation
from .mode_search import MultipoleModes
from .reading import read_multipoles
from .simulation import Simulation
from .stability import StableAmplitude
from .storage import SimulationFit, load_fit

__all__ = [
    "MultipoleModes",
    "Simulation",
    "SimulationFit",
    "StableAmplitude",
    "fit_catalog",
    "fit_simulation",
    "load_fit",
    "read_multipoles",
]

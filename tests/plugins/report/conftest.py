"""One scan and one test of Kerr, made with a posterior, from files with hostile names."""

import shutil
import warnings

import numpy as np
import pandas
import pytest

from kerr_ringdown_plugins.analysis import analyze, scan

# Markup, a template's code, a shell's, and matplotlib's mathematics.
HOSTILE = "<img src=x onerror=alert(1)>{{7*7}} $(touch x) '\"&amp; $^$"


@pytest.fixture(scope="session")
def hostile():
    return HOSTILE


@pytest.fixture(scope="session")
def given(simulated_files, tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("given") / HOSTILE, np.random.default_rng(0)
    folder.mkdir()
    strain = {detector: shutil.copy(path, folder) for detector, path in simulated_files.items()}
    remnant = {"final_mass": rng.normal(68, 1, 500), "final_spin": rng.normal(0.69, 0.02, 500)}
    pandas.DataFrame(remnant).to_csv(folder / "remnant.csv", index=False)
    place = {"t0": 1126259462.4083147, "ra": 1.95, "dec": -1.27}
    return {"strain": strain, "posterior": folder / "remnant.csv", "duration": 0.1, **place}


@pytest.fixture(scope="session")
def scanned(given, tmp_path_factory):
    grid = {"starts": "-3:6:3M", "mode_sets": "220 220+221", "samples": 300, "processes": 1}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return scan(**given, **grid, outdir=tmp_path_factory.mktemp("scan"), plots=False)


@pytest.fixture(scope="session")
def deviating(given):
    options = {"deviations": "220", "delta_tau_range": (-0.4, 0.9), "samples": 2000}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return analyze(**given, **options, priors="final_spin=normal:0.69:0.02:0:0.99")

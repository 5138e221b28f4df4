"""Each host writes one set of binaries in its own way, and all must read back alike."""

import gzip
import hashlib
import json
import pickle

import h5py
import numpy as np
import pandas as pd
import pytest

from kerr_ringdown_plugins.posteriors import read_posterior

COUNT, F_REF, TIME = 30, 20.0, 1126259462.4
SPINS = [f"spin_{body}{axis}" for body in "12" for axis in "xyz"]
SAMPLED = ["chirp_mass", "mass_ratio", "a_1", "a_2", "tilt_1", "tilt_2"]
SAMPLED += ["phi_12", "phi_jl", "theta_jn", "phase"]
PLACE = ["luminosity_distance", "ra", "dec", "psi", "geocent_time"]
CORE = ["mass_1", "mass_2", "a_1", "a_2", "spin_1z", "spin_2z", *PLACE[:3]]
PSD = np.array([np.arange(20.0, 30), np.linspace(1e-46, 2e-46, 10)]).T
ENVELOPE = np.array([[f, 1, 0, 0.95, -0.04, 1.05, 0.04] for f in (20.0, 200, 2000)])


@pytest.fixture(scope="module")
def truth():
    """Precessing binaries, with the derived columns that bilby gives them."""
    from bilby.gw import conversion

    ranges = [(25, 32), (0.4, 1), *[(0, 0.9)] * 2, *[(0, 3)] * 2, *[(0, 6)] * 2, (0, 3), (0, 6)]
    ranges += [(300, 900), (0, 6), (-1.5, 1.5), (0, 3), (TIME, TIME + 0.02)]
    values = np.random.default_rng(0).uniform(*np.transpose(ranges), (COUNT, len(ranges)))
    frame = pd.DataFrame(values, columns=SAMPLED + PLACE).assign(reference_frequency=F_REF)
    frame = conversion.convert_to_lal_binary_black_hole_parameters(frame)[0]
    frame = conversion.generate_spin_parameters(conversion.generate_mass_parameters(frame))
    return conversion.generate_source_frame_parameters(frame)


def assert_same(posterior, truth, names, rtol=1e-9):
    for name in names:
        tolerance = {"rtol": 0, "atol": 1e-6} if "time" in name else {"rtol": rtol, "atol": 1e-9}
        np.testing.assert_allclose(posterior[name], truth[name], err_msg=name, **tolerance)


def from_table(tmp_path, **columns):
    pd.DataFrame(columns).to_csv(tmp_path / "samples.csv", index=False)
    return read_posterior(tmp_path / "samples.csv")


def write_bilby(folder, frame, extension="json", gzip=False, **likelihood):
    import bilby

    arguments = {"waveform_approximant": "IMRPhenomXPHM", "reference_frequency": F_REF}
    result = bilby.core.result.Result(
        label="run",
        outdir=str(folder),
        posterior=frame.assign(H1_matched_filter_snr=9 + 1j),
        search_parameter_keys=["psi"],
        priors=bilby.core.prior.PriorDict({"psi": bilby.core.prior.Uniform(0, 3)}),
        meta_data={"likelihood": {"waveform_arguments": arguments, **likelihood}},
    )
    result.save_to_file(extension=extension, gzip=gzip)
    return next(folder.glob("run_result.*"))


@pytest.mark.parametrize(("extension", "packed"), [("json", 0), ("json", 1), ("hdf5", 0)])
def test_bilby(tmp_path, truth, extension, packed):
    path = write_bilby(tmp_path, truth[SAMPLED + PLACE], extension, packed)
    posterior = read_posterior(path)
    assert_same(posterior, truth, [*CORE, *SPINS, *PLACE, "theta_jn", "iota", "phi_12"])
    assert_same(posterior, truth, ["redshift"], rtol=1e-4)
    assert posterior.rough_time == pytest.approx(TIME, abs=0.02)
    record = json.loads(json.dumps(posterior.record))
    assert (record["format"], record["approximant"]) == ("bilby", "IMRPhenomXPHM")
    assert record["sha256"] == hashlib.sha256(path.read_bytes()).hexdigest()
    assert "fit to numerical relativity" in record["remnant"]


@pytest.mark.parametrize("extension", ["json", "hdf5"])
def test_bilby_s_placeholders_are_no_samples(tmp_path, truth, extension):
    frame = truth[SAMPLED + PLACE].assign(geocent_time=TIME - 6, luminosity_distance=1000.0)
    flags = {"time_marginalization": True, "distance_marginalization": True, "duration": 8.0}
    posterior = read_posterior(write_bilby(tmp_path, frame, extension, **flags))
    assert not {"geocent_time", "luminosity_distance"} & set(posterior.names)
    assert posterior.rough_time == pytest.approx(TIME, abs=1e-3)


@pytest.mark.parametrize("hdf5", [True, False])
def test_pesummary(tmp_path, truth, hdf5):
    pytest.importorskip("pesummary")
    from pesummary.gw.conversions import final_mass_of_merger, final_spin_of_merger
    from pesummary.gw.file.formats.pesummary import write_pesummary
    from pesummary.utils.samples_dict import MultiAnalysisSamplesDict

    own = {name: truth[name].to_numpy() for name in truth}
    binary = [own[name] for name in ("mass_1", "mass_2", "a_1", "a_2", "tilt_1", "tilt_2")]
    remnant = {
        "final_mass": final_mass_of_merger(*binary[:2], own["spin_1z"], own["spin_2z"]),
        "final_spin": final_spin_of_merger(*binary, own["phi_12"]),
    }
    mixed = own | {f"{name}_non_evolved": values for name, values in remnant.items()}
    model, path = "C01:IMRPhenomXPHM", tmp_path / "release.h5"
    write_pesummary(
        MultiAnalysisSamplesDict({model: own, "C01:Mixed": mixed}),
        outdir=str(tmp_path),
        filename=path.name,
        hdf5=hdf5,
        approximant={model: "IMRPhenomXPHM", "C01:Mixed": {}},
        psd={model: {"H1": PSD}, "C01:Mixed": {}},
        calibration={model: {"L1": 0.5 * ENVELOPE}, "C01:Mixed": {}},
        priors={"calibration": {model: {"L1": ENVELOPE}, "C01:Mixed": {}}},
    )
    default, chosen = read_posterior(path), read_posterior(path, label=model)
    assert (default.format, default.label, default.approximant) == ("PESummary", "C01:Mixed", None)
    assert chosen.approximant == "IMRPhenomXPHM"
    for posterior in (default, chosen):
        assert_same(posterior, truth, [*CORE, *SPINS, *PLACE, "theta_jn", "iota"])
        np.testing.assert_array_equal(posterior.calibration["L1"], ENVELOPE)
        np.testing.assert_array_equal(posterior.spectra["H1"].value, PSD[:, 1])
        np.testing.assert_array_equal(posterior.spectra["H1"].frequencies.value, PSD[:, 0])
    assert_same(default, remnant, remnant)
    assert model in default.notes[0]
    # Our remnant, against the average of other fits that the catalogues use.
    np.testing.assert_allclose(chosen["final_mass"], remnant["final_mass"], rtol=0.003)
    np.testing.assert_allclose(chosen["final_spin"], remnant["final_spin"], atol=0.015)
    with pytest.raises(ValueError, match=f"no label 'C01'; choose from {model}, C01:Mixed"):
        read_posterior(path, label="C01")


def pycbc_samples(truth):
    """PyCBC's names, with the lighter body first in every other row."""
    swap, samples = np.arange(COUNT) % 2 == 1, {}
    for body, other in ("12", "21"):
        x, y, z = (
            np.where(swap, sign * truth[f"spin_{other}{axis}"], truth[f"spin_{body}{axis}"])
            for axis, sign in zip("xyz", (-1, -1, 1), strict=True)
        )
        samples[f"mass{body}"] = np.where(swap, truth[f"mass_{other}"], truth[f"mass_{body}"])
        samples[f"spin{body}_a"] = np.sqrt(x**2 + y**2 + z**2)
        samples[f"spin{body}_polar"] = np.arctan2(np.hypot(x, y), z)
        samples[f"spin{body}_azimuthal"] = np.arctan2(y, x)
    names = {"distance": "luminosity_distance", "inclination": "iota", "polarization": "psi"}
    names |= {"ra": "ra", "dec": "dec"}
    samples |= {theirs: truth[ours].to_numpy() for theirs, ours in names.items()}
    samples["coa_phase"] = (truth["phase"].to_numpy() + np.pi * swap) % (2 * np.pi)
    return samples | {"delta_tc": truth["geocent_time"].to_numpy() - TIME}


def test_pycbc(tmp_path, truth):
    from pycbc.inference.io import PosteriorFile
    from pycbc.types import FrequencySeries

    with PosteriorFile(str(tmp_path / "run.hdf"), "w") as file:
        file.write_samples(pycbc_samples(truth))
        static = {"approximant": "IMRPhenomXPHM", "trigger_time": TIME, "f_ref": F_REF}
        file.write_kwargs_to_attrs(file.attrs, static_params=static)
        file.write_psd({"L1": FrequencySeries(PSD[:, 1], delta_f=0.5)})
    posterior = read_posterior(tmp_path / "run.hdf")
    assert_same(posterior, truth, [*CORE, *SPINS, *PLACE, "iota", "phase", "phi_12"])
    assert (posterior.approximant, posterior.reference_frequency) == ("IMRPhenomXPHM", F_REF)
    assert posterior.spectra["L1"].frequencies.value[-1] == 4.5


def test_pycbc_s_nested_samples_are_weighted(tmp_path):
    from pycbc.inference.io import DynestyFile

    mass = np.linspace(20, 60, 2000)
    logs = 300 - (mass - 35) ** 2 / 8
    with DynestyFile(str(tmp_path / "raw.hdf"), "w") as file:
        columns = {"mchirp": mass, "q": np.full(2000, 2.0), "logwt": logs, "loglikelihood": logs}
        file.write_raw_samples(columns)
        file.write_kwargs_to_attrs(file.attrs, static_params={"tc": TIME})
    posterior = read_posterior(tmp_path / "raw.hdf")
    np.testing.assert_allclose(posterior["mass_1"], 2 * posterior["mass_2"])
    chirp = posterior["mass_2"] * 2**0.6 / 3**0.2
    assert (chirp.mean(), chirp.std()) == pytest.approx((35, 2), abs=0.02)
    assert posterior.rough_time == TIME
    assert np.median(posterior["final_spin"]) == pytest.approx(0.6235, abs=0.001)  # SXS, q = 2


def test_pycbc_s_chains_lose_their_burn_in_and_hot_walkers(tmp_path):
    from pycbc.inference.io import EmceePTFile

    path, mass = tmp_path / "raw.hdf", np.full((2, 4, 10), 90.0)
    mass[0, :, 6:] = 30
    with EmceePTFile(str(path), "w") as file:
        file.write_samples({"mass1": mass, "mass2": mass}, last_iteration=10)
    with pytest.raises(ValueError, match="pycbc_inference_extract_samples"):
        read_posterior(path)
    with EmceePTFile(str(path), "a") as file:
        file.write_data("burn_in_iteration", 6, path=file.sampler_group)
        file.write_data("is_burned_in", True, path=file.sampler_group)
    assert read_posterior(path)["mass_1"].tolist() == [30] * 16


def test_lalinference(tmp_path, truth):
    names = {"mc": "chirp_mass", "q": "mass_ratio", "a1": "a_1", "a2": "a_2", "tilt1": "tilt_1"}
    names |= {
        "tilt2": "tilt_2",
        "rightascension": "ra",
        "declination": "dec",
        "polarisation": "psi",
    }
    frame = pd.DataFrame({theirs: truth[ours] for theirs, ours in names.items()}).assign(
        logdistance=np.log(truth["luminosity_distance"]),
        costheta_jn=np.cos(truth["theta_jn"]),
        time_maxl=TIME,
        mf=60.0,
        af=0.7,
        deltalogl=200.0,
        logw=-np.arange(COUNT) / 10,
    )
    frame.to_csv(tmp_path / "samples.dat", sep="\t", index=False)
    with h5py.File(tmp_path / "samples.hdf5", "w") as file:
        file["lalinference/lalinference_nest/posterior_samples"] = frame.to_records(index=False)
    for name in ("samples.dat", "samples.hdf5"):
        posterior = read_posterior(tmp_path / name)
        assert_same(posterior, truth, [*CORE, "psi", "theta_jn"])
        assert "geocent_time" not in posterior
        assert (posterior.rough_time, posterior["final_mass"][0]) == (TIME, 60)


def test_real_files(data_dir):
    catalogue = read_posterior(data_dir / "imr" / "GW170818_GWTC-1.hdf5")
    assert (catalogue.label, catalogue.rough_time) == ("Overall_posterior", None)
    # GWTC-1's table: 59.4 M☉ at a redshift of 0.21, and a spin of 0.67.
    assert np.median(catalogue["final_mass"]) == pytest.approx(59.4 * 1.21, rel=0.01)
    assert np.median(catalogue["final_spin"]) == pytest.approx(0.67, abs=0.01)
    with pytest.raises(ValueError, match="no label 'prior'"):
        read_posterior(catalogue.path, label="prior")
    remnant = read_posterior(data_dir / "imr" / "GW250114_NRS_Mf_af_samples.txt")
    assert remnant.names == ("final_mass", "final_spin")
    with pytest.raises(ValueError, match="lacks a_1, which the area law needs; it has only final"):
        remnant.require("a_1", purpose="the area law")


@pytest.mark.parametrize(
    "names",
    [
        "total_mass symmetric_mass_ratio",
        "chirp_mass total_mass",
        "mass_2 mass_ratio",
        "mass_1_source mass_2_source redshift",
        "chirp_mass_source mass_ratio luminosity_distance",
    ],
)
def test_any_pair_of_masses(tmp_path, truth, names):
    posterior = from_table(tmp_path, **{name: truth[name] for name in names.split()})
    assert_same(posterior, truth, ["mass_1", "mass_2"], rtol=1e-4)
    assert "final_mass" not in posterior  # spins that are not given are not zero


def test_a_comoving_volume_gives_the_distance(tmp_path, truth):
    from astropy.cosmology import Planck15

    volume = Planck15.comoving_volume(truth["redshift"].to_numpy()).value
    masses = {f"srcmass{body}": truth[f"mass_{body}_source"] for body in "12"}
    posterior = from_table(tmp_path, comoving_volume=volume, **masses)
    assert_same(posterior, truth, ["mass_1", "mass_2", "luminosity_distance"], rtol=1e-4)


@pytest.mark.parametrize("names", ["chi_1 chi_2", "a1 a2", "spin1z spin2z"])
def test_aligned_spins_give_the_remnant_of_numerical_relativity(tmp_path, names):
    # SXS:BBH:0305, in both orders
    spins = dict(zip(names.split(), ([0.33, -0.44], [-0.44, 0.33]), strict=True))
    posterior = from_table(tmp_path, m1=[55, 45], m2=[45, 55], theta_jn=2.0, **spins)
    assert_same(posterior, {"a_2": 0.44, "spin_2z": -0.44, "iota": 2.0}, ["a_2", "spin_2z", "iota"])
    np.testing.assert_allclose(posterior["final_mass"], 95.2033, atol=0.1)
    np.testing.assert_allclose(posterior["final_spin"], 0.692085, atol=0.003)


def test_the_value_cannot_be_changed_even_in_another_process(tmp_path):
    posterior = from_table(tmp_path, final_mass_source=[50.0], redshift=0.2, chi_f=0.7)
    for each in (posterior, pickle.loads(pickle.dumps(posterior))):
        assert each["final_mass"] == pytest.approx(60)
        with pytest.raises(ValueError, match="read-only"):
            each["final_mass"][0] = 1


def test_several_analyses_without_a_label_warn(tmp_path):
    with h5py.File(tmp_path / "two.h5", "w") as file:
        for label, mass in (("a", 60.0), ("b", 70.0)):
            file[f"{label}/posterior_samples"] = np.array([(mass,)], [("final_mass", float)])
    with pytest.warns(UserWarning, match="analyses a, b; a is used"):
        assert read_posterior(tmp_path / "two.h5")["final_mass"] == 60


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "is empty"),
        (b"60 0.7\n61 0.6\n", "no header"),
        (b"x y\n1 2\n", "known name"),
        (b"m1_source m2_source\n30 20\n", "no masses in the detector frame"),
        (b"mf dec\n60 -72\n", "dec is -72 in sample 1, not a declination in radians"),
        (b"mf af\n60 0.7\n-1 0.7\n", "mf is -1 in sample 2"),
        (b"mf af\n60 nan\n", "line 2"),
        (b"m1 m2 spin1x spin1z\n30 20 0.8 0.8\n", "a_1 is 1.13"),
        (b"mf weights\n60 0\n", "weights are zero"),
        (b'{"posterior": {"content": {"mf": [6', "truncated or damaged"),
        (gzip.compress(b'{"posterior": {}}')[:-9], "truncated or damaged"),
        (b'{"posterior": {"content": {"mf": []}}}', "no samples"),
        (b'{"posterior": {"content": {"mf": [6, 7], "ra": [1, NaN]}}}', "ra is nan in sample 2"),
        (b'{"posterior": {"content": {"mf": [6, 7], "ra": [1]}}}', "one length"),
        (
            b'{"a": {"posterior_samples": {"parameter_names": ["mf", "af"], "samples": [[60]]}}}',
            "1 val",
        ),
        (b'{"a": {"posterior_samples": {"parameter_names": ["mf"]}}}', "damaged"),
        (b"mf weight\n60 1\n61 -1\n", "weight is -1 in sample 2"),
        (b"mf logwt\n60 1\n61 nan\n", "logwt is nan in sample 2"),
        (b"mf w logwt\n60 1 0\n61 2 2\n", "w and logwt differ"),
        (b"mf logwt\n60 0\n" + b"61 -30\n" * 999, "collapse to 1.0 effective samples of 1000"),
        (b"mchirp q\n30 0.5\n30 2\n", "both sides of 1"),
        (b'{"fit": 1}', "no posterior of PESummary"),
        (b"\x89HDF\r\n\x1a\n" + bytes(40), "cannot read"),
        (pickle.dumps({"posterior": 1}), "pickle"),
    ],
)
def test_bad_files(tmp_path, content, cause):
    (tmp_path / "file").write_bytes(content)
    with pytest.raises((ValueError, OSError), match=cause) as error:
        read_posterior(tmp_path / "file")
    assert str(tmp_path / "file") in str(error.value)


def test_a_missing_file_and_a_needless_label(tmp_path):
    with pytest.raises(FileNotFoundError, match="cannot read the posterior"):
        read_posterior(tmp_path / "none.h5")
    with pytest.raises(ValueError, match="selects nothing"):
        read_posterior(from_table(tmp_path, mf=[60.0]).path, label="C01:Mixed")


def test_pycbc_s_published_files(data_dir):
    renamed = read_posterior(data_dir / "cases" / "source_frame_masses.hdf")
    assert np.median(renamed["final_mass"]) == pytest.approx(57.9, abs=0.3)
    extracted = read_posterior(data_dir / "cases" / "leftover_logwt.hdf")
    assert np.quantile(extracted["final_spin"], 0.005) == pytest.approx(0.60, abs=0.02)
    older = read_posterior(data_dir / "imr" / "gw170814_posteriors_thinned.hdf")
    # GWTC-1's table: 53.2 M☉ at a redshift of 0.12. LIGO's noise was near 1e-23/√Hz at 100 Hz.
    assert np.median(older["redshift"]) == pytest.approx(0.12, abs=0.005)
    assert np.median(older["final_mass"]) == pytest.approx(53.2 * 1.12, rel=0.01)
    assert older.spectra["L1"].value[1600] ** 0.5 == pytest.approx(1e-23, rel=0.4, abs=0)


def from_pycbc(tmp_path, samples, static=None, **attrs):
    from pycbc.inference.io import PosteriorFile

    with PosteriorFile(str(tmp_path / "run.hdf"), "w") as file:
        file.write_samples({name: np.array(values, float) for name, values in samples.items()})
        file.write_kwargs_to_attrs(file.attrs, static_params=static or {}, **attrs)
    return read_posterior(tmp_path / "run.hdf")


@pytest.mark.parametrize("q", [[0.25, 4], [0.25, 0.5], [2, 4]])
def test_pycbc_s_q_is_the_first_mass_over_the_second(tmp_path, q):
    from pycbc.conversions import mass1_from_mchirp_q, mass2_from_mchirp_q

    first, second = (mass(30, np.array(q)) for mass in (mass1_from_mchirp_q, mass2_from_mchirp_q))
    found = from_pycbc(tmp_path, {"mchirp": [30] * 2, "q": q}, {"spin1z": 0.8, "spin2z": -0.3})
    np.testing.assert_allclose(found["mass_1"], np.maximum(first, second))
    np.testing.assert_allclose(found["spin_1z"], np.where(first > second, 0.8, -0.3))


@pytest.mark.parametrize(
    ("origin", "factor"),
    [
        ("primary_mass(srcmass1, srcmass2)", 1.5),
        ("mass1/(1+redshift(distance))", 1.5),
        ("srcmass1*(1+redshift)", 1),
        ("mass1_from_mchirp_q(mchirp, q)", 1),
    ],
)
def test_pycbc_s_renamed_masses_keep_their_frame(tmp_path, origin, factor):
    samples = {"mass1": [30, 32], "mass2": [20, 21], "redshift": [0.5, 0.5]}
    found = from_pycbc(tmp_path, samples, remapped_params=[(origin, "mass1"), (origin, "mass2")])
    np.testing.assert_allclose(found["mass_1"], factor * np.array([30, 32]))


@pytest.mark.parametrize(
    ("sampled", "extracted", "known"),
    [
        ("mass1 mass2", "", "spin_1z a_1 final_mass final_spin"),
        ("", "", ""),
        ("mass1 mass2 spin1_a spin1_polar spin2z", "", ""),
        ("mass1 mass2 spin1z", "spin1z", "spin_1z a_1 final_mass final_spin"),
        ("mass1 mass2 spin1x spin1y spin1z", "spin1z", "spin_1z final_mass"),
        ("mass1 mass2 spin1x spin1y spin1z", "spin1z spin1x", "spin_1z final_mass"),
        ("mass1 mass2 spin1_a spin1_polar", "spin1z chi_p", "spin_1z final_mass final_spin"),
    ],
)
def test_a_spin_is_zero_only_if_the_run_had_none(tmp_path, sampled, extracted, known):
    samples = {"mass1": [30, 32], "mass2": [20, 21]} | dict.fromkeys(extracted.split(), (0.1, 0.2))
    attrs = {"variable_params": sampled.split()} if sampled else {}
    found = from_pycbc(tmp_path, samples, **attrs)
    asked = ["spin_1z", "a_1", "final_mass", "final_spin"]
    assert [name for name in asked if name in found] == known.split()


def test_chi_p_stands_for_the_spins_in_the_plane(tmp_path):
    binary = {"m1": [40.0], "m2": 20.0, "s1z": 0.1, "s2z": 0.0}
    found, whole = (
        from_table(tmp_path, **binary, chi_p=0.7),
        from_table(tmp_path, **binary, s1x=0.7),
    )
    assert "a_1" not in found
    assert found["final_spin"] == pytest.approx(whole["final_spin"])


@pytest.mark.parametrize("model", ["relative", "gaussian_noise"])
def test_pycbc_s_placeholders_are_no_samples(tmp_path, model):
    static = {"distance": 2500.0, "tc": TIME, "coa_phase": 0.0}
    found = from_pycbc(tmp_path, {"mass1": [30, 32], "mass2": [20, 21]}, static, model=model)
    for name in ("luminosity_distance", "redshift", "geocent_time", "phase"):
        assert (name in found) == (model == "gaussian_noise")
    assert found.rough_time == TIME


def test_pycbc_s_time_may_be_a_detector_s(tmp_path, truth):
    from pycbc.detector import Detector

    samples = pycbc_samples(truth)
    found = from_pycbc(tmp_path, samples, {"tc_ref_frame": "L1", "trigger_time": TIME})
    assert_same(found, {"L1_time": truth["geocent_time"]}, ["L1_time"])
    arrival = Detector("L1").arrival_time(found["geocent_time"], found["ra"], found["dec"])
    np.testing.assert_allclose(arrival, found["L1_time"], rtol=0, atol=2e-6)


WRITERS = {
    "a.feather": lambda frame, path: frame.to_feather(path),
    "a.npy": lambda frame, path: np.save(path, frame.to_records(index=False)),
    "a.npz": lambda frame, path: np.savez(path, **frame),
    "lists.json": lambda frame, path: path.write_text(json.dumps(frame.to_dict("list"))),
    "pandas.json": lambda frame, path: frame.to_json(path, double_precision=15),
}


@pytest.mark.parametrize("packed", [False, True])
@pytest.mark.parametrize("name", WRITERS)
def test_cogwheel_s_names_in_any_table(tmp_path, truth, name, packed):
    names = {"m1": "mass_1", "m2": "mass_2", "s1z": "spin_1z", "s2z": "spin_2z", "RA": "ra"}
    names |= {"d_luminosity": "luminosity_distance", "phi_ref": "phase", "iota": "iota"}
    frame = pd.DataFrame({theirs: truth[ours] for theirs, ours in names.items()})
    for body in "12":
        turned = (truth[f"spin_{body}x"] + 1j * truth[f"spin_{body}y"]) * np.exp(
            1j * truth["phase"]
        )
        frame[f"s{body}x_n"], frame[f"s{body}y_n"] = np.real(turned), np.imag(turned)
    WRITERS[name](frame.assign(t_geocenter=truth["geocent_time"] - TIME), path := tmp_path / name)
    if packed:
        path.write_bytes(gzip.compress(path.read_bytes()))
    found = read_posterior(path)
    assert_same(found, truth, [*CORE[:-1], *SPINS, "phi_12"])
    assert ("geocent_time" in found, found.rough_time) == (False, None)
    path.write_bytes(path.read_bytes()[:300])
    with pytest.raises(ValueError, match="cannot use the posterior"):
        read_posterior(path)


def test_an_array_needs_names_and_is_not_unpickled(tmp_path):
    for array, cause in [(np.ones((9, 2)), "no names"), (np.array([{"mf": 1}]), "allow_pickle")]:
        np.save(tmp_path / "a.npy", array)
        with pytest.raises(ValueError, match=cause):
            read_posterior(tmp_path / "a.npy")


def test_rift_s_placeholders_are_no_samples(tmp_path):
    zeros = dict.fromkeys(["ra", "dec", "psi", "incl", "phiorb", "redshift"], 0.0)
    found = from_table(tmp_path, m1=[30, 31], m2=20, distance=1.0, time=1e9, **zeros)
    assert (found.names, found.rough_time) == (("mass_1", "mass_2"), None)
    assert "ra" in from_table(tmp_path, m1=[30, 31], m2=20, ra=3.45, dec=-0.41)


@pytest.mark.parametrize("mode", ["r", "a"])
def test_a_published_label_in_a_file_that_is_open(tmp_path, mode, recwarn):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        for label in ("C00:IMRPhenomXPHM:HighSpin", "C00:Mixed:HighSpin"):
            file[f"{label}/posterior_samples"] = np.array([(60,)], [("final_mass", float)])
    with h5py.File(tmp_path / "a.h5", mode) as file:
        assert read_posterior(tmp_path / "a.h5").label == "C00:Mixed:HighSpin"
        assert file["C00:Mixed:HighSpin"]
    assert not recwarn


@pytest.mark.parametrize(("trigger", "time"), [(TIME, TIME + 0.01), (0.02, None)])
def test_an_offset_counts_only_from_a_gps_time(tmp_path, trigger, time):
    assert from_table(tmp_path, mf=[60.0], tc=0.01, trigger_time=trigger).rough_time == time

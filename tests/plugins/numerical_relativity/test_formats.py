import json
import runpy
import shutil
import warnings
from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy.interpolate import CubicSpline

from kerr_ringdown_plugins.numerical_relativity import Simulation, fit_simulation, read_multipoles

pytestmark = pytest.mark.filterwarnings("error")

DATA = Path(__file__).with_name("data")
TIMES = np.arange(-200, 170, 0.5)
PEAK = 0.13


def merger(times=TIMES):
    """A chirp whose modulus peaks at PEAK, with its exact first and second derivatives."""
    u = times - PEAK
    tanh = np.tanh(u / 12)
    h = 0.4 / np.cosh(u / 12) * np.exp(-1j * (0.35 * u + 2.4 * np.log(np.cosh(u / 12))))
    rate = -tanh / 12 - 1j * (0.35 + 0.2 * tanh)
    return h, rate * h, (rate**2 - (1 / 12 + 0.2j) * (1 - tanh**2) / 12) * h


STRAIN, NEWS, PSI4 = merger()


def rows(values, part=slice(None)):
    return np.c_[TIMES, values.real, values.imag][part]


def write(path, content, attributes=None, **options):
    path.parent.mkdir(parents=True, exist_ok=True)
    if not isinstance(content, dict):
        np.savetxt(path, content, **options)
        return path
    with h5py.File(path, "w") as file:
        file.update(content)
        next(iter(file.values())).attrs.update(attributes or {})
    return path


def sxs(path, values, **attributes):
    return write(path, {"Extrapolated_N2.dir/Y_l2_m2.dat": rows(values)}, attributes)


def is_the_strain(simulation):
    assert simulation.times == pytest.approx(TIMES)
    assert simulation.multipoles[2, 2] == pytest.approx(STRAIN, abs=2e-5)
    assert simulation.peak_time == pytest.approx(PEAK, abs=5e-3)


@pytest.mark.parametrize("step", [0.05, 0.8, 1.5])
def test_the_peak_is_found_between_samples(step):
    for shift in np.random.default_rng(0).random(10):
        times = (np.arange(-300, 300) + shift) * step
        peak = Simulation(times, {(2, 2): merger(times)[0]}).peak_time
        assert peak == pytest.approx(PEAK, abs=3e-3)


def test_a_sudden_start_is_its_own_peak():
    assert Simulation(TIMES, {(2, 2): STRAIN * (TIMES >= 5)}).peak_time == 5
    assert Simulation(TIMES[410:], {(2, 2): STRAIN[410:]}).peak_time == 5


@pytest.mark.parametrize(
    ("name", "values", "header", "options"),
    [
        ("mp_Psi4_l2_m2_r100.00.asc", PSI4 / 100, "", {}),
        ("Ylm_WEYLSCAL4::Psi4r_l2_m2_r75.00.asc", PSI4 / 75, "", {}),
        ("rPsi4_l2_m2_r100.00.txt", PSI4, "", {}),
        ("psi4_l2_m2_rInf.dat", PSI4, "", {}),
        ("wave.txt", PSI4, "t re_psi4 im_psi4", {}),
        ("Y_l2_m2.dat", -PSI4, "[1] = t/M\n[2] = Re{rMPsi4}\n[3] = Im{rMPsi4}", {}),
        ("wave.txt", PSI4, "", {"quantity": "psi4"}),
        ("news.txt", NEWS, "", {}),
        ("wave.txt", STRAIN, "integrated from Psi4\nt re_h im_h", {}),
        ("Weyl4_mode_22.dat", PSI4, "", {}),
        ("mp_Psi4_l2_m2_r100.00.asc", STRAIN, "", {"quantity": "strain"}),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_text_of_any_quantity_gives_the_strain(tmp_path, name, values, header, options):
    is_the_strain(read_multipoles(write(tmp_path / name, rows(values), header=header), **options))


def test_sxs_psi4_is_known_by_name_or_attribute(tmp_path):
    is_the_strain(read_multipoles(sxs(tmp_path / "rMPsi4_Asymptotic.h5", -PSI4)))
    is_the_strain(read_multipoles(sxs(tmp_path / "rhOverM.h5", -PSI4, DataType=3)))
    spheres = {f"R0{r}.dir/Y_l2_m2.dat": rows(-PSI4 * r / 200) for r in (100, 200, 300)}
    is_the_strain(read_multipoles(write(tmp_path / "rPsi4_FiniteRadii.h5", spheres), radius=200))
    with pytest.raises(ValueError, match="neither the strain"):
        read_multipoles(sxs(tmp_path / "r2Psi3.h5", PSI4))
    with pytest.raises(ValueError, match="some of these files hold psi4 and some strain"):
        read_multipoles(*(write(tmp_path / n, rows(PSI4)) for n in ("psi4_l2m2", "h_l3m2")))


def test_psi4_with_noise_or_an_early_end_keeps_its_peak_or_warns(tmp_path):
    noise = np.random.default_rng(0).normal(size=(TIMES.size, 2)) @ [1, 1j]
    for table in (rows(PSI4 + 1e-7 * noise), rows(PSI4, slice(370, 540))):
        simulation = read_multipoles(write(tmp_path / "psi4.txt", table))
        assert simulation.peak_time == pytest.approx(PEAK, abs=0.03)
    with pytest.warns(UserWarning, match="peak is uncertain"):
        read_multipoles(write(tmp_path / "psi4.txt", rows(PSI4 + 3e-4 * noise, slice(380, None))))
    with pytest.warns(UserWarning, match="no ringdown"):
        read_multipoles(write(tmp_path / "psi4.txt", rows(PSI4, slice(400))))


@pytest.mark.parametrize("kind", ["h5", "asc"])
def test_the_toolkits_restarts_are_joined_at_one_radius(tmp_path, kind):
    # The first run's last rows are a little off, and the second repeats them.
    spoiled = PSI4 + 1e-4 * (TIMES > -5)
    parts = (spoiled, slice(410)), (PSI4, slice(380, 500)), (PSI4, slice(500, None))
    for number, (values, part) in enumerate(parts):
        folder = tmp_path / f"output-000{number}" / "run"
        held = {
            f"l{l}_m{l}_r{r}.00": rows(values * factor / r, part)
            for l in (0, 2)
            for r, factor in ((60, 2), (140, 1))
        }
        if kind == "h5":
            write(folder / "mp_psi4.h5", held)
        for name, table in held.items() if kind == "asc" else ():
            write(folder / f"mp_Psi4_{name}.asc", table)
        for grid in ("Psi4r.xy.h5", "weylscal4-psi4r_group.h5", "admconstraints-ham.xy.h5"):
            write(folder / grid, {"WEYLSCAL4::Psi4r it=0 tl=0 rl=0": np.eye(3)})
        write(folder / "mp_phi_l2_m2_r140.00.asc", rows(STRAIN))
    (tmp_path / "output-0002-active").symlink_to("output-0002")
    is_the_strain(read_multipoles(tmp_path))
    files = sorted(tmp_path.glob("output-000?/run/mp_[pP]si4" + ("_l2*" if kind == "asc" else "*")))
    is_the_strain(read_multipoles(*files[::-1]))
    inner = read_multipoles(tmp_path, radius=60)
    assert inner.radius == 60 and abs(inner.multipoles[2, 2]).max() == pytest.approx(0.8, rel=1e-3)
    with pytest.raises(ValueError, match="choose one from 60, 140"):
        read_multipoles(tmp_path, radius=100)
    shutil.rmtree(tmp_path / "output-0001")
    with pytest.raises(ValueError, match="a restart is missing"):
        read_multipoles(tmp_path)


def test_a_restart_within_a_file_is_joined_but_another_run_is_not(tmp_path):
    name, first = "mp_psi4_l2_m2_r1.00.asc", rows(PSI4 + 1e-4 * (TIMES > -5), slice(410))
    path = write(tmp_path / name, np.r_[first, rows(PSI4, slice(380, None))])
    is_the_strain(read_multipoles(path))
    with pytest.raises(ValueError, match="two different signals"):
        read_multipoles(path, write(tmp_path / "other" / name, rows(1j * PSI4)))


@pytest.mark.parametrize("header", ["(l,m) = 2  2 \n Time \t Real \t Imag \t Amp \t Phase", ""])
@pytest.mark.parametrize("values", [STRAIN.conj(), STRAIN], ids=["maya", "usual"])
def test_mayas_five_columns_come_out_turning_the_usual_way(tmp_path, header, values):
    table = np.c_[rows(values), abs(values), np.unwrap(np.angle(values))]
    path = write(tmp_path / "h.txt", table, header=header, fmt="%.10f")
    is_the_strain(read_multipoles(path))
    is_the_strain(read_multipoles(path, conjugate=values is not STRAIN))


def test_lvc_splines_with_their_remnant(tmp_path):
    knots = TIMES[::3]
    parts = {"amp": abs(STRAIN), "phase": np.unwrap(np.angle(STRAIN))}
    content = {f"{k}_l2_m2/{x}": v for k in parts for x, v in (("X", knots), ("deg", 5))}
    content |= {f"{kind}_l2_m2/Y": values[::3] for kind, values in parts.items()}
    remnant = {"mass": 0.95, "spinx": 0.3, "spiny": 0.0, "spinz": -0.4}
    content |= {f"remnant-{name}-vs-time/Y": [0, value] for name, value in remnant.items()}
    with h5py.File(write(tmp_path / "lvc.h5", content), "a") as file:
        file.attrs.update(mass1=0.25, mass2=0.75, spin1z=0.1, spin2z=0.2)
    simulation = read_multipoles(tmp_path / "lvc.h5")
    assert simulation.multipoles[2, 2] == pytest.approx(merger(simulation.times)[0], abs=1e-6)
    assert simulation.metadata == pytest.approx(
        {"q": 3, "chi1z": 0.2, "chi2z": 0.1, "final_mass": 0.95, "final_spin": -0.5}
        | {"spin_tilt": np.arctan(0.75)}
    )


@pytest.mark.parametrize("name", ["rpdmb", "rpxmb"])
def test_what_the_sxs_package_compressed_comes_back(name):
    made, simulation = (
        runpy.run_path(DATA / "make_compressed.py"),
        read_multipoles(DATA / f"{name}.h5", quantity="strain"),
    )
    assert np.array_equal(simulation.times, made["TIMES"])
    assert list(simulation.multipoles) == made["INDICES"]
    assert np.transpose([*simulation.multipoles.values()]) == pytest.approx(
        made["STRAIN"], abs=1e-6
    )


def test_compressed_groups_are_chosen_and_described_by_their_json(tmp_path):
    path = tmp_path / "ExtraWaveforms.h5"
    with h5py.File(DATA / "rpdmb.h5") as source, h5py.File(path, "w") as file:
        for name in ("Strain_N3.dir", "a/b", "broken"):
            source.copy("data", file.create_group(name))
            file[name].attrs.update(source.attrs)
        file["broken"].attrs["n_times"] = 7
    path.with_suffix(".json").write_text(json.dumps({"/a/b": {"data_info": {"data_type": "psi2"}}}))
    assert len(read_multipoles(path, group="Strain_N3").multipoles) == 12
    for group, message in ((None, "choose a group"), ("a/b", "psi2 is"), ("broken", "damaged")):
        with pytest.raises(ValueError, match=message):
            read_multipoles(path, group=group)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        (
            "Lev3:metadata.json",
            '{"remnant_mass": 1.9, "remnant_dimensionless_spin": [0, 0, 0.5], "reference_mass1": '
            '1.5, "reference_mass2": 0.5, "reference_dimensionless_spin1": [0, 0, 0.4], '
            '"reference_dimensionless_spin2": "NaN"}',
        ),
        (
            "metadata.txt",
            "[metadata]\nremnant-mass = 1.9 # Christodoulou\nremnant-spin = 0, 0, 1.805\n"
            "relaxed-mass1 = 1.5\nrelaxed-mass2 = 0.5\nrelaxed-spin1 = 0.0, 0.0, 0.9\n",
        ),
    ],
    ids=["json", "txt"],
)
def test_the_remnant_comes_from_the_files_own_metadata(tmp_path, name, text):
    (tmp_path / name).write_text(text)
    (tmp_path / "Lev:metadata.json").write_text('{"remnant_mass": 7}')
    path = sxs(tmp_path / "Lev3:rhOverM.h5", STRAIN)
    expected = {"q": 3, "chi1z": 0.4, "final_mass": 0.95, "final_spin": 0.5, "spin_tilt": 0}
    assert read_multipoles(path).metadata == pytest.approx(expected)


def test_a_fitted_constant_moves_neither_the_peak_nor_the_amplitude():
    clean, offset = (
        fit_simulation(
            Simulation(TIMES, {(2, 2): STRAIN + size}), mass=0.97, spin=0.7, constant=True
        )
        for size in (0, 2e-3)
    )
    assert offset.origin == pytest.approx(clean.origin, abs=0.01)
    assert offset.fit.amplitudes == pytest.approx(clean.fit.amplitudes, rel=0.01)


def test_a_corotating_frame_is_refused_however_it_shows(tmp_path):
    for path in (
        sxs(tmp_path / "a.h5", STRAIN, FrameType=4),
        sxs(tmp_path / "rhOverM_Corotating.h5", STRAIN),
        write(tmp_path / "h.txt", rows(abs(STRAIN) * np.exp(1j + 0.01j * TIMES))),
    ):
        with pytest.raises(ValueError, match="co-rotating frame"):
            fit_simulation(path)
    is_the_strain(read_multipoles(sxs(tmp_path / "a.h5", STRAIN, FrameType=1, DataType=1)))


def test_sxs_0305_is_the_same_as_psi4_and_on_coarse_grids(data_dir, tmp_path):
    whole = read_multipoles(data_dir / "nr" / "SXS_BBH_0305_rhOverM.h5")
    times, h22 = whole.times, whole.multipoles[2, 2]
    psi4 = CubicSpline(times, h22)(times, 2)
    others = [write(tmp_path / "psi4.txt", np.c_[times, psi4.real, psi4.imag])]
    others += [Simulation(times[shift::8], {(2, 2): h22[shift::8]}) for shift in (0, 4)]
    first, *rest = (
        fit_simulation(each, modes="220 221", mass=0.952033, spin=0.692085).fit.amplitudes[2, 2, 0]
        for each in (whole, *others)
    )
    assert rest == pytest.approx([first] * 3, rel=3e-3)
    # Pacilio et al., arXiv:2408.05276
    assert abs(first) == pytest.approx(0.177377, rel=3e-3)


def test_the_toolkits_sample_gives_its_horizon(data_dir):
    fit = fit_simulation(
        data_dir / "nr/formats/einstein_toolkit_GW150914", modes="220 221", start=20
    ).fit
    assert (fit.mass, fit.spin) == pytest.approx((0.952704, 0.687640), rel=0.01)
    assert abs(fit.amplitudes[2, 2, 0]) == pytest.approx(0.177, rel=0.02)


@pytest.mark.parametrize(
    ("name", "mass", "spin"),
    [
        ("sample_CCE.h5", 0.9516, 0.6864),
        ("GT0001.h5", 0.94, 0.74),
        ("Strain_l2_m2_rinf.txt", 0.93, 0.83),
    ],
)
def test_real_files_ring_down(data_dir, name, mass, spin):
    warnings.filterwarnings("ignore", ".*precessing")
    result = fit_simulation(data_dir / "nr/formats" / name, modes="220 221", mass=mass, spin=spin)
    assert result.fit.mismatch < 1e-3 and 0.17 < abs(result.fit.amplitudes[2, 2, 0]) < 0.23


def test_the_sample_without_a_merger_is_no_ringdown(data_dir):
    with pytest.warns(UserWarning, match="no ringdown") as caught:
        fit_simulation(data_dir / "nr/formats/mp_Psi4r_l2_m2_r75.00.asc", mass=1, spin=0.7)
    assert len(caught) == 3


def test_only_the_strain_is_known_by_its_inspiral(data_dir, tmp_path):
    whole = read_multipoles(data_dir / "nr/formats/sample_CCE.h5")
    times = np.arange(-300, 100, 0.5) + whole.peak_time
    spline = CubicSpline(whole.times, whole.multipoles[2, 2])
    for order in range(3):
        h = 5**order * spline(times, order)
        path = write(tmp_path / "wave.txt", np.c_[times, h.real, h.imag])
        if order:
            with pytest.raises(ValueError, match="give --quantity"):
                read_multipoles(path)
        else:
            assert read_multipoles(path).quantity == "strain"


def test_grchombos_columns_hold_r_psi4_at_each_radius(tmp_path):
    header = "time    integral Re    integral Im    integral Re    integral Im\nr = 50 50 90 90"
    table = np.c_[rows(2 * PSI4), PSI4.real, PSI4.imag]
    for label in ("22", "3-3"):
        path = write(tmp_path / f"Weyl4_mode_{label}.dat", table, header=header)
    with pytest.raises(ValueError, match="--columns"):
        read_multipoles(path)
    simulation = read_multipoles(tmp_path, columns="1 4 5")
    is_the_strain(simulation)
    assert list(simulation.multipoles) == [(2, 2), (3, -3)]


@pytest.mark.parametrize("place", ["metadata.json", "Extrapolated_N2.dir/metadata.json"])
@pytest.mark.parametrize("stored", [str, np.bytes_, lambda t: np.frombuffer(t.encode(), np.uint8)])
def test_json_inside_a_file_outranks_its_name(tmp_path, place, stored):
    with h5py.File(path := sxs(tmp_path / "Strain.h5", -PSI4), "a") as file:
        file[place] = stored(json.dumps({"data_info": {"data_type": "psi4"}}))
    is_the_strain(read_multipoles(path))


@pytest.mark.parametrize("folder", ["Data", "Metadata"])
def test_rits_metadata_are_found(tmp_path, folder):
    path = sxs(tmp_path / "Data" / "ExtrapStrain_RIT-BBH-0001-n100.h5", STRAIN)
    (tmp_path / folder).mkdir(exist_ok=True)
    (tmp_path / folder / "RIT:BBH:0001-n120-id3_Metadata.txt").write_text("final-mass = 7")
    (tmp_path / folder / "RIT:BBH:0001-n100-id3_Metadata.txt").write_text(
        "initial-mass1 = 0.25\ninitial-mass2 = 0.75\ninitial-bh-chi1z = 0.1\n"
        "initial-bh-chi2x = 0.3\ninitial-bh-chi2z = -0.2\nfinal-mass = 0.97\nfinal-chi = 0.5\n"
    )
    assert read_multipoles(path).metadata == pytest.approx(
        {"q": 3, "chi1x": 0.3, "chi1z": -0.2, "chi2z": 0.1, "final_mass": 0.97, "final_spin": 0.5}
    )


@pytest.mark.parametrize("kind", ["h5", "asc", "groups"])
@pytest.mark.parametrize("outer", [merger(0.9 * TIMES)[2], PSI4 / 2, merger(TIMES - 180)[2]])
def test_an_outer_radius_that_is_slow_faint_or_late_is_passed_over(tmp_path, kind, outer):
    spheres = {60: PSI4, 100: PSI4, 200: outer}
    if kind == "groups":
        write(
            tmp_path / "rPsi4.h5", {f"R0{r}.dir/Y_l2_m2.dat": rows(-v) for r, v in spheres.items()}
        )
    held = {f"l2_m2_r{r}.00": rows(values / r) for r, values in spheres.items()}
    if kind == "h5":
        write(tmp_path / "mp_psi4.h5", held)
    for name, table in held.items() if kind == "asc" else ():
        write(tmp_path / f"mp_Psi4_{name}.asc", table)
    with pytest.warns(UserWarning, match="200, is spoilt or missing, so that at 100"):
        is_the_strain(read_multipoles(tmp_path))


@pytest.mark.parametrize("files", ["*", "*r[19]*"])
def test_the_sample_with_a_spoilt_outer_radius(data_dir, files):
    warnings.filterwarnings("ignore", "Psi4 is noisy")
    with pytest.warns(UserWarning, match="191, is spoilt"):
        result = fit_simulation(*(data_dir / "cases/outer_radius").glob(files))
    assert result.fit.mass == pytest.approx(0.952, abs=2e-3)

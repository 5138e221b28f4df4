import h5py
import numpy as np
import pytest

from kerr_ringdown_plugins.numerical_relativity import fit_simulation, read_multipoles

TIMES = np.arange(200) / 4
RING = np.exp(-(0.08 + 0.5j) * TIMES)
ROWS = np.c_[TIMES, RING.real, RING.imag]


def text(path, rows=ROWS, **options):
    np.savetxt(path, rows, **options)
    return path


def hdf5(path, datasets):
    with h5py.File(path, "w") as file:
        file.update(datasets)
    return path


def test_reads_sxs(data_dir):
    simulation = read_multipoles(data_dir / "nr" / "SXS_BBH_0305_rhOverM.h5")
    assert set(simulation.multipoles) == {(2, m) for m in range(-2, 3)} | {(3, 2), (4, 2)}
    assert simulation.peak_time == pytest.approx(3692.720, abs=2e-3)
    assert simulation.multipoles[2, 2][0] == pytest.approx(-0.341041596 + 0.115570622j)


@pytest.mark.parametrize(
    ("rows", "options"),
    [
        (ROWS, {}),
        (ROWS, {"header": "[1] = t/M\n[2] = Re{rh/M}\n[3] = Im{rh/M}"}),
        (ROWS, {"header": "u a b"}),
        (ROWS[:, ::-1], {"header": "Im(h);Re(h);t/M", "delimiter": ";", "comments": ""}),
        (ROWS[:, [0, 2, 1]], {"header": "time h22_imag h22_real"}),
        (np.c_[ROWS, abs(RING)], {"header": "time,re,im,amp", "delimiter": ",", "comments": ""}),
        (np.r_[ROWS[:120], ROWS[100:]], {}),
        (ROWS[::-1], {}),
    ],
)
def test_text_reads_the_same_however_it_is_saved(tmp_path, rows, options):
    simulation = read_multipoles(text(tmp_path / "h.txt", rows, **options))
    assert np.array_equal(simulation.times, TIMES)
    assert np.array_equal(simulation.multipoles[2, 2], RING)


def test_text_takes_its_multipole_from_a_label_or_else_its_name(tmp_path):
    named, other = text(tmp_path / "Y_l3_m-2.dat"), text(tmp_path / "rh_l2_m2_r100.asc")
    assert list(read_multipoles(named, other).multipoles) == [(3, -2), (2, 2)]
    assert list(read_multipoles(((4, 4), other)).multipoles) == [(4, 4)]
    with pytest.raises(ValueError, match="say which multipole"):
        read_multipoles(named, text(tmp_path / "h.txt"))
    with pytest.raises(ValueError, match="given twice"):
        read_multipoles(named, named)


def test_multipoles_with_their_own_times_are_interpolated(tmp_path):
    files = text(tmp_path / "h_l2m2.txt"), text(tmp_path / "l3m2.txt", ROWS[10::2])
    with pytest.warns(UserWarning, match=r"\(3, 2\) has its own times"):
        simulation = read_multipoles(*files)
    assert np.array_equal(simulation.times, TIMES[10:-1])
    assert simulation.multipoles[3, 2] == pytest.approx(RING[10:-1], abs=2e-4)


def test_chooses_a_group(tmp_path):
    orders = {f"Extrapolated_N{n}.dir/Y_l2_m2.dat": ROWS * [1, n, n] for n in (2, 3)}
    path = hdf5(tmp_path / "rh.h5", orders)
    assert read_multipoles(path).multipoles[2, 2][0] == 2
    assert read_multipoles(path, group="Extrapolated_N3").multipoles[2, 2][0] == 3
    with pytest.raises(ValueError, match=r"from Extrapolated_N2\.dir, Extrapolated_N3\.dir"):
        read_multipoles(path, group="R0100")
    assert list(read_multipoles(hdf5(tmp_path / "h", {"Y_l4_m-3.dat": ROWS})).multipoles) == [
        (4, -3)
    ]


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        (ROWS[:, :2], {}, "holds no multipoles: it has 2 column"),
        (np.c_[ROWS, ROWS], {}, "it has 6 column"),
        (ROWS, {"header": "t amp phase"}, "give time, Re h and Im h"),
        (ROWS, {"header": "t hplus hcross"}, "give time, Re h and Im h"),
        (np.r_[ROWS, [[1, 0, 0]]], {}, "two values at the time 1;"),
        (ROWS[:2], {}, "fewer than 4 samples"),
    ],
)
def test_bad_text(tmp_path, rows, options, message):
    with pytest.raises(ValueError, match=message):
        read_multipoles(text(tmp_path / "h.txt", rows, **options))


@pytest.mark.parametrize(
    ("datasets", "message"),
    [
        ({"data": ROWS}, "holds no multipoles"),
        ({"Y_l2_m2.dat": ROWS.T}, "must have three columns"),
        ({"Y_l2_m2.dat": ROWS * [1, np.nan, 1]}, "row 1 is not finite"),
    ],
)
def test_bad_hdf5(tmp_path, datasets, message):
    with pytest.raises(ValueError, match=message):
        read_multipoles(hdf5(tmp_path / "rh.h5", datasets))


def test_a_truncated_file_is_named(tmp_path):
    path = hdf5(tmp_path / "rh.h5", {"Y_l2_m2.dat": ROWS})
    path.write_bytes(path.read_bytes()[:500])
    with pytest.raises(OSError, match=r"cannot read .*rh\.h5"):
        read_multipoles(path)


def test_multipole_labels(tmp_path):
    path = text(tmp_path / "h.txt")
    for label, index in {
        "2m2": (2, -2),
        "2-2": (2, -2),
        "2,-2": (2, -2),
        "10,10": (10, 10),
    }.items():
        assert list(read_multipoles(f"{label}={path}").multipoles) == [index]
    for label in ("220", "23", "x"):
        with pytest.raises(ValueError, match=f"multipole '?{label}"):
            fit_simulation(path, multipoles=label)


def test_nothing_is_assumed_to_be_the_strain(tmp_path):
    faint = ROWS * [1, 1 / 8, 1 / 8]
    sxs = text(tmp_path / "Y_l2_m2.dat", faint), hdf5(tmp_path / "a.h5", {"Y_l2_m2.dat": faint})
    for path in (*sxs, text(tmp_path / "wave.txt")):
        with pytest.raises(ValueError, match="give --quantity"):
            read_multipoles(path)
        assert read_multipoles(path, quantity="strain").quantity == "strain"
    # In SXS's units, no merger's news or Ψ₄ is this loud.
    assert read_multipoles(text(tmp_path / "Y_l2_m2.dat")).quantity == "strain"
    for header in ("t Re(h) Im(h)", "t re_h im_h", "[2] = Re{rh/M}", "u/M:0 Reh/M:1 Imh/M:2"):
        assert read_multipoles(text(tmp_path / "a.txt", header=header)).quantity == "strain"


def test_named_columns_open_a_wide_file(tmp_path):
    # CoRe's layout, which has two times.
    header = "r=4.0e+02\nM=2.7\nu/M:0 Reh/M:1 Imh/M:2 Momega:3 A/M:4 phi:5 t:6"
    path = text(tmp_path / "Rh_l2_m2_r00400.txt", np.c_[ROWS, ROWS, TIMES + 400], header=header)
    with pytest.raises(ValueError, match="--columns"):
        read_multipoles(path)
    for columns in ("1 2 3", [1, 5, 6], ["u/M:0", "reh/M:1", "Imh/M:2"]):
        simulation = read_multipoles(path, columns=columns)
        assert np.array_equal(simulation.times, TIMES)
        assert np.array_equal(simulation.multipoles[2, 2], RING)
    for columns in ("0 1 2", "1 2 8", "1 2 2", "1 2", "1 2 3 3", "1 2 -1"):
        with pytest.raises(ValueError, match="three of the 7"):
            read_multipoles(path, columns=columns)
    with pytest.raises(ValueError, match="within a text file"):
        read_multipoles(hdf5(tmp_path / "rh.h5", {"Y_l2_m2.dat": ROWS}), columns="1 2 3")

import pytest

from kerr_ringdown_plugins.analysis import analyze

STRAIN = "H1=a.hdf5 L1=b.hdf5"
CLEAN = f"""version = 1
strain = {STRAIN}
t0 = 1126259462.4
ra = 1.95
dec = -1.27
modes = 220 221
fits = learned
spin-range = -0.5 0.9
"""


def read(folder, text, encoding="utf-8"):
    (folder / "run.ini").write_text(text, encoding)
    return analyze.declaration.parse(folder / "run.ini", {})[0]


@pytest.mark.parametrize(
    ("clean", "typed"),
    [
        (STRAIN, f'"{STRAIN}"'),
        (STRAIN, f"'{STRAIN}'  # both"),
        (STRAIN, f"“{STRAIN}”"),
        (STRAIN, "\"H1=a.hdf5\" L1='b.hdf5'"),
        (STRAIN, '["H1=a.hdf5", "L1=b.hdf5"]'),
        (STRAIN, "{H1: a.hdf5, L1: b.hdf5}"),
        (STRAIN, "h1 = a.hdf5, l1 = b.hdf5"),
        (STRAIN, "H1=a.hdf5\n    L1=b.hdf5"),
        (STRAIN, "H1=a.hdf5 \\\nL1=b.hdf5"),
        (STRAIN, "\n\tH1: a.hdf5  ; Hanford\n\n\tL1: b.hdf5"),
        ("220 221", "220\n  221"),
        ("\n", "\n  "),
        ("\nt0", "\n  t0"),
        ("learned", "Learned"),
        ("-1.27", "−1.27"),
        ("-0.5 0.9", "–0.5\xa00.9"),
        ("version = 1", "[run]\nVersion: 1.0"),
    ],
)
def test_every_way_of_typing_reads_the_same(tmp_path, clean, typed):
    expected, found = read(tmp_path, CLEAN), read(tmp_path, CLEAN.replace(clean, typed), "utf-16")
    files = {"H1": str(tmp_path / "a.hdf5"), "L1": str(tmp_path / "b.hdf5")}
    assert found.data.strain == files and found == expected


def test_paths_keep_their_characters_and_are_relative_to_the_file(tmp_path):
    text = """strain = H1="run #2/a–b.gwf" L1=O'Neil's data/a.gwf,
        b.gwf V1=gwosc  # Virgo's
channel = H1:STRAIN L1=L1:CLEAN
posterior = "my runs/result.h5"
Prior = amplitude_220=uniform:0:1e-20
        amplitude_ratio_330=uniform:0:0.5
    """
    request = read(tmp_path, text)
    assert request.data.strain == {
        "H1": f"{tmp_path}/run #2/a–b.gwf",
        "L1": [f"{tmp_path}/O'Neil's data/a.gwf", f"{tmp_path}/b.gwf"],
        "V1": "gwosc",
    }
    assert request.data.channel == {"H1": "H1:STRAIN", "L1": "L1:CLEAN"}
    assert request.data.posterior == f"{tmp_path}/my runs/result.h5"
    assert list(request.model.priors) == ["amplitude_220", "amplitude_ratio_330"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("version = 1.5", "version 1.5"),
        ("version = 10", "version 10"),
        ("modes = 220\n221", "line 2"),
        ("psi =\nra = 1", "psi has no value"),
        ("strain = H1=a.gwf\n  H1=b.gwf", "twice"),
        ("strain = a.gwf", "DETECTOR="),
    ],
)
def test_a_fault_is_named(tmp_path, text, cause):
    with pytest.raises(ValueError, match=cause):
        read(tmp_path, text)

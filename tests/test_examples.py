import subprocess
import sys

import bilby


def run(root, folder, name, *arguments):
    command = [sys.executable, root / "examples" / name, *arguments]
    subprocess.run(command, cwd=folder, check=True, stdout=subprocess.DEVNULL)


def test_pycbc_waveform(root, tmp_path):
    run(root, tmp_path, "pycbc_waveform.py")
    assert (tmp_path / "ringdown.png").read_bytes().startswith(b"\x89PNG")


def test_bilby_injection(root, tmp_path):
    run(root, tmp_path, "bilby_injection.py", "--nlive", "100")
    result = bilby.read_in_result(tmp_path / "outdir_injection" / "injection_result.json")
    for name in ("final_mass", "final_spin"):
        low, high = result.posterior[name].quantile([0.005, 0.995])
        assert low < result.injection_parameters[name] < high < 2 * low


def test_gw150914(root, tmp_path, gw150914_files):
    run(root, tmp_path, "gw150914.py", *gw150914_files.values(), "--nlive", "300")
    face_off, face_on = (
        bilby.read_in_result(tmp_path / "outdir_gw150914" / f"{label}_result.json")
        for label in ("face_off", "face_on")
    )
    assert 70 < face_off.posterior["final_mass"].median() < 75.5
    assert 0.66 < face_off.posterior["final_spin"].median() < 0.74
    assert face_off.log_bayes_factor - face_on.log_bayes_factor > 3

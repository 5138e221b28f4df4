"""Generate a three-mode ringdown through PyCBC, and plot it in time and in frequency."""

import argparse

from matplotlib.figure import Figure
from pycbc.waveform import get_fd_waveform, get_td_waveform

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--output", default="ringdown.png", help="the picture to write")
output = parser.parse_args().output

source = {
    "approximant": "KerrRingdown",
    "final_mass": 68.0,
    "final_spin": 0.69,
    "distance": 400.0,
    "inclination": 1.0,
    "modes": "220 221 330",
    "amp220": 0.9,  # in units of mass / distance; the others are ratios to it
    "phi220": 0.0,
    "amp221": 1.0,
    "phi221": 2.6,
    "amp330": 0.15,
    "phi330": 1.0,
}
in_time = get_td_waveform(delta_t=1 / 16384, **source)
in_frequency = get_fd_waveform(delta_f=1.0, f_lower=20.0, f_final=2048.0, **source)

figure = Figure(figsize=(10, 4), layout="constrained")
left, right = figure.subplots(1, 2)
for name, series, transform in zip(("plus", "cross"), in_time, in_frequency, strict=True):
    left.plot(1e3 * series.sample_times.numpy(), series.numpy(), label=name)
    right.loglog(transform.sample_frequencies.numpy()[20:], abs(transform.numpy()[20:]))
left.set(xlabel="time (ms)", ylabel="strain")
right.set(xlabel="frequency (Hz)", ylabel="|strain| per Hz")
left.legend()
figure.savefig(output)
print(f"Peak strain {abs(in_time[0]).max():.3g}; saved {output}")

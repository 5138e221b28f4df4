"""Copy GWOSC's strain files to H1.gwf and L1.gwf, since pycbc_inference reads only frames."""

import sys
from pathlib import Path

from pycbc.frame import write_frame

from kerr_ringdown_plugins.strain import read_strain

EVENT = 1126259462

if len(sys.argv) != 4:
    sys.exit("usage: make_frames.py H1_FILE L1_FILE NEW_FOLDER")
files, folder = {"H1": sys.argv[1], "L1": sys.argv[2]}, sys.argv[3]
try:
    strain = {name: read_strain(file, name, EVENT) for name, file in files.items()}
    Path(folder).mkdir()
except (ValueError, OSError) as error:
    sys.exit(f"make_frames.py: {error}")
for name, series in strain.items():
    write_frame(str(Path(folder) / f"{name}.gwf"), f"{name}:STRAIN", series.to_pycbc())

#!/usr/bin/env bash
# Draw a ringdown, and add it to simulated H1 strain.
# usage: inject.sh NEW_FOLDER [NOISE]    NOISE is one of PyCBC's noise curves, or zeroNoise
set -euo pipefail
outdir=${1:?usage: inject.sh NEW_FOLDER [NOISE]}
here=$(cd "$(dirname "$0")" && pwd)
export XDG_CONFIG_HOME=$here/config
mkdir -- "$outdir"
cd -- "$outdir"

pycbc_create_injections --config-files "$here/injection.ini" --ninjections 1 --seed 1 \
    --output-file injection.hdf

pycbc_condition_strain --injection-file injection.hdf \
    --fake-strain "${2:-aLIGOZeroDetHighPower}" --fake-strain-seed 1 --fake-strain-flow 10 \
    --fake-strain-sample-rate 16384 --sample-rate 16384 --low-frequency-cutoff 10 \
    --gps-start-time 1126259454 --gps-end-time 1126259470 --channel-name H1:STRAIN \
    --output-strain-file H1.gwf

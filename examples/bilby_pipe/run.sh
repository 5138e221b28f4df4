#!/usr/bin/env bash
# Lay out a bilby_pipe run on GW150914. With --local it runs here; without, it writes a submission.
# usage: run.sh H1_FILE L1_FILE NEW_FOLDER [options of bilby_pipe]
set -euo pipefail
outdir=${3:?usage: run.sh H1_FILE L1_FILE NEW_FOLDER [OPTIONS]}
here=$(cd "$(dirname "$0")" && pwd)
# Where a file is missing, bilby_pipe would look for the data on the network.
for file in "$1" "$2"; do
    [[ -f $file ]] || { echo "run.sh: there is no file $file" >&2; exit 1; }
done
command -v bilby_pipe > /dev/null || { echo "run.sh: install the cluster extra" >&2; exit 1; }

mkdir -- "$outdir"
cp -- "$1" "$outdir/H1.hdf5"
cp -- "$2" "$outdir/L1.hdf5"
cp -- "$here/gw150914.ini" "$here/gw150914.prior" "$outdir"
cd -- "$outdir"
bilby_pipe gw150914.ini "${@:4}"

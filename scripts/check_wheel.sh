#!/usr/bin/env bash
# Builds the wheel, installs it without extras in a fresh environment, and uses it from elsewhere.
# Run after `make install`. An argument is installed instead of the wheel, for example
# "overhaul[all] @ git+file://$PWD".
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
python=$root/.venv/bin/python
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"

uv() { "$python" -m uv --quiet "$@"; }
"$python" -m uv --version >/dev/null 2>&1 || "$python" -m pip install --quiet uv

if (($#)); then
    package=$1
else
    uv build --python "$python" --out-dir dist "$root" # the wheel, by way of the source archive
    package=$(echo dist/*.whl)
fi
uv venv --python "$python" env
cp "$root/constraints.txt" .
uv pip install --python env --compile-bytecode --constraint constraints.txt "$package"

env/bin/overhaul list --json >list.json
if grep "does not load" list.json; then exit 1; fi
env/bin/overhaul init
env/bin/overhaul solve - -f gms --json -o result.json <instance.yaml >/dev/null
env/bin/python - <<'PYTHON'
from pathlib import Path

import overhaul

assert Path(overhaul.__file__).with_name("py.typed").exists()
assert all(getattr(overhaul, name) for name in overhaul.__all__)
assert overhaul.load_result("result.json").status == "optimal"
PYTHON
env/bin/overhaul bench quick --time-limit "${TIME_LIMIT:-2}" -o results

#!/usr/bin/env bash
# Make the environment in .venv, then run the example, the tests or the linters in it.
set -euo pipefail
cd "$(dirname "$0")"

install() {
    [ -x .venv/bin/python ] || "${PYTHON:-python3}" -m venv .venv
    .venv/bin/python -m pip install --quiet --disable-pip-version-check --editable "$1"
    export PATH="$PWD/.venv/bin:$PATH" OMP_NUM_THREADS=1
}

case "${1:-}" in
example)
    install .
    python -m tenpy_lanczos models/heisenberg_ring.yml simulations/k_pi.yml "${@:2}"
    ;;
test)
    install ".[test]"
    python -m pytest --numprocesses auto --maxprocesses 4 --dist loadgroup "${@:2}"
    ;;
lint)
    install ".[lint]"
    ruff check .
    ruff format --check .
    mypy
    ;;
*)
    echo "usage: ./run.sh example | test [pytest arguments] | lint" >&2
    exit 2
    ;;
esac

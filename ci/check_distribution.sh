#!/usr/bin/env bash
# On Linux without Docker: all that can be shown of the wheels. It needs aarch64-linux-gnu-gcc.
# Usage: ci/check_distribution.sh PYTHON...   It checks the committed state, on each Python.
set -euo pipefail
checkout=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
export PIP_DISABLE_PIP_VERSION_CHECK=1 PIP_QUIET=1
git clone --quiet "$checkout" "$work/source"
cd "$work/source"

"$1" -m venv "$work/tools"
export PATH="$work/tools/bin:$PATH"
pip install auditwheel build cython patchelf setuptools "$(grep -o 'cibuildwheel==[0-9.]*' .github/workflows/wheels.yml)"
for platform in linux macos windows; do
    cibuildwheel --platform "$platform" --print-build-identifiers | xargs
done
python -m build --sdist --outdir "$work" . >/dev/null

for python in "$@"; do
    rm -rf "$work/venv" "$work/built" "$work/repaired"
    "$python" -m venv "$work/venv"
    "$work/venv/bin/pip" wheel --no-deps --no-cache-dir --wheel-dir "$work/built" "$work"/*.tar.gz
    auditwheel repair --wheel-dir "$work/repaired" "$work"/built/*.whl 2>&1 | tail -n 3
    make --silent test VENV="$work/venv" PACKAGE="$(echo "$work"/repaired/*.whl)" | tail -n 3
    "$work/venv/bin/python" ci/check_installed.py
done

"$1" -m venv "$work/from-git"
"$work/from-git/bin/pip" install "git+file://$checkout"
"$work/from-git/bin/python" ci/check_installed.py

# With bounds checks, and the scalar loops that MSVC gets.
FRACFRAME_CHECKED=1 CPPFLAGS=-DFRACFRAME_SCALAR make --silent test VENV="$work/from-git" | tail -n 3

include=$(python -c "import sysconfig; print(sysconfig.get_path('include'))")
aarch64-linux-gnu-gcc -O3 -Wall -Werror -fPIC -Iext -I"$include" -c build/cython/ext/core.c -o "$work/core.o"
echo "the core compiles for aarch64"

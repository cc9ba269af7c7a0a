# shellcheck shell=bash
# Shared by ./dev and the scripts in tools/.

# shellcheck disable=SC2034
ROOT=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)

heading() { printf '\n== %s\n' "$*"; }

die() {
    printf '%s\n' "$@" >&2
    exit 1
}

have() { command -v "$1" >/dev/null; }

as_root() {
    if ((EUID == 0)); then "$@"; else sudo "$@"; fi
}

apt_install() {
    local install=(apt-get install --yes --no-install-recommends "$@")
    ((EUID == 0)) || have sudo || die "Packages are missing, and there is no sudo. As root, run:" "  ${install[*]}"
    heading "Installing $*"
    as_root apt-get update -qq || echo "Going on with the package lists that are here." >&2
    as_root env DEBIAN_FRONTEND=noninteractive "${install[@]}" -qq -o DPkg::Lock::Timeout=300 >/dev/null </dev/null ||
        die "Could not install the packages. As root, run:" "  ${install[*]}"
}

# make_venv PYTHON DIR: a new environment that sees the packages of PYTHON, which may itself be in a venv.
make_venv() {
    "$1" -m venv --clear --system-site-packages "$2"
    local packages='import sysconfig; print(sysconfig.get_path("purelib"))'
    "$1" - >"$("$2/bin/python" -c "$packages")/base-venv.pth" <<'END'
import site, sys
if sys.prefix != sys.base_prefix:
    print(f"import site; site.addsitedir({site.getsitepackages()[0]!r})")
END
}

# numpy_requirement PYTHON: a petsc4py that came with NumPy 1, as Debian 12's does, cannot load NumPy 2.
numpy_requirement() {
    "$1" -c 'import numpy; print("numpy<2" if numpy.__version__.startswith("1.") else "numpy")'
}

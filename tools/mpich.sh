# shellcheck shell=bash
# Another stack for ./dev: MPICH, the latest PETSc with 64-bit indices, and NumPy 2, in .venv-mpich.
# PETSc is compiled once. Remove that folder to get a newer one.

DEBIAN_MPICH=(mpich libmpich-dev libopenblas-dev python3-venv python3-dev gcc g++ make)
venv=$ROOT/.venv-mpich

install() { "$venv/bin/python" -m pip install --quiet "$@"; }

# pip's cache would hand back a build for another MPI library.
compile() { install --no-cache-dir --no-build-isolation --no-binary "$1" "$1"; }

build_stack() {
    if ! { have mpicc.mpich && have mpiexec.mpich && [[ $(ldconfig -p) == *'libopenblas.so '* ]]; }; then
        have apt-get || die "This needs Debian's packages: ${DEBIAN_MPICH[*]}"
        apt_install "${DEBIAN_MPICH[@]}"
    fi
    /usr/bin/python3 -m venv --clear "$venv"
    for tool in mpicc mpicxx mpirun mpiexec; do
        printf '#!/bin/sh\nexec %s.mpich "$@"\n' $tool >"$venv/bin/$tool"
        chmod +x "$venv/bin/$tool"
    done
    install --upgrade pip setuptools wheel cython patchelf 'numpy>=2'
    heading "Compiling mpi4py, PETSc and petsc4py"
    compile mpi4py
    PETSC_CONFIGURE_OPTIONS="--with-debugging=0 --with-64-bit-indices=1 --with-fc=0 --with-x=0" compile petsc
    compile petsc4py
    touch "$venv/built"
}

set_up_mpich() {
    unset PETSC_DIR PETSC_ARCH
    export PATH="$venv/bin:$PATH:/usr/sbin:/sbin"
    export UCX_TLS=self,posix # talk over shared memory, whatever interfaces there are
    [[ -f $venv/built ]] || build_stack
    install --editable "${ROOT}[test]"
    gcc -O2 -shared -fPIC "$ROOT/tools/idle.c" -o "$venv/idle.so"
    export LD_PRELOAD=$venv/idle.so
}

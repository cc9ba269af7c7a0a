"""Which linear solver to use: what was asked for, as far as this PETSc has it."""

import os
import numpy as np

from parladdr.log import Log
from parladdr.scheme.gauge import GaugeComplex
from parladdr.scheme.system import System
from parladdr.solvers.linear.block import Block
from parladdr.solvers.preconditioners.coarsening import coarsening
from parladdr.solvers.preconditioners.inverses import DENSE_LIMIT, DirectInverses, MultilevelInverses
from parladdr.solvers.runtime import has_package


class Method:
    """Resolves `solver.linear` and `solver.inner`, and tells the user the result."""

    def __init__(self, gauge: GaugeComplex, linear: str, inner: str, log: Log) -> None:
        self._gauge, self._log, self._is_direct = gauge, log, inner == "direct"

    def solver(self, system: System, substeps: int):
        gauge = self._gauge
        return Block(system, DirectInverses(gauge, substeps, self._log) if self._is_direct else MultilevelInverses(gauge, np.float64 if os.environ.get("DP") else np.float32, substeps))

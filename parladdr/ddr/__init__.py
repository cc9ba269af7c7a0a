"""The scalar discrete de Rham complex on one rank's cells. Knows nothing of MPI, PETSc or algebras."""

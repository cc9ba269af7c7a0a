"""SNES and the three linear solvers."""

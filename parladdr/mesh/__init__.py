"""Polyhedra as flat arrays: topology, geometry, generators, file formats and partitioning."""

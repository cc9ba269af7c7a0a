"""Approximate inverses of the scalar matrices H and L."""

"""Ownership, ghosts, reductions and failing together. Knows no mathematics."""

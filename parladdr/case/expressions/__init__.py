"""Formulas in x, y, z and t: parsed into a graph, differentiated exactly, and evaluated with NumPy."""

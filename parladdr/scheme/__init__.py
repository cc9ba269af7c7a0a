"""The distributed algebra-valued complex, and a time step's equations. Knows no files or options."""

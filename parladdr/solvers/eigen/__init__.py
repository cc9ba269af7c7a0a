"""The lowest modes of Maxwell's equations."""

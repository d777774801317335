"""A TeNPy model in, checked MPOs out."""

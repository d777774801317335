"""A run as small tasks: what is known, what comes next, and who does it."""

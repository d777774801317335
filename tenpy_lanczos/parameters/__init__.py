"""Parameter files in, checked and frozen settings out, before any work."""

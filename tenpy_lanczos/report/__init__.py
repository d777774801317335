"""Spectra in, tables and pictures out."""

"""What users hold: the `Output` of a run, its `maps` and `spectra`, and what is computed from them.

A run leaves one `entry` for each operator that has recursions, and `stored` turns it into a plain dict and
back. An `evaluation` asks the correlator of some entries for lines, poles and errors. It gives the spectrum
of a single operator, or those of the `waves` that are summed from sites. `loading` puts these steps together.
"""

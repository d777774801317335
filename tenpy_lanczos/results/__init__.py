"""What users hold: a `Spectrum` for each operator, the `Output` of a run, and what is computed from them.

An `entry` is one operator's share of an output, and `stored` turns it into a plain dict and back.
`evaluation` leads from its matrices to its poles, errors and warnings, and `spectrum` is the public face of
both.
"""

"""What a run and the commands ``show`` and ``plot`` present to the user.

Read `table` first, which makes the text that ends a run. `export` writes CSV, JSON and plain columns, and
`log` reports the progress of a run. `plots` makes pictures of `maps` and `curves`, in one `style`. A `view`
chooses the broadening and the ranges, for both pictures and columns.
"""

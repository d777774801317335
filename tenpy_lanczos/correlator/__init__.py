"""From the matrices of the vectors to lines, poles and their errors.

The *correlator* is <B^dag delta(omega - H + E0) A>, for some *sources* A that have recursions and some
*probes* B that have met their vectors. Every result of a run is a linear `combination` of its elements: the
spectrum of one operator, an element of a Green's function, a momentum of a map. Read `correlator` first,
and then `combination`.

A combination gives `lines`, and a curve is one of the `observables` summed over them. Its error is the
difference from other `versions` of the lines, such as those of a smaller bond dimension. `causes` takes these
differences, and `ends` adds that from the infinite system. `accuracy` makes the errors relative, as
``converge`` needs them. `poles` lists the lines that pass the cuts. Only `bound` is rigorous.
"""

"""Exact results for the spin-1/2 Heisenberg chain, ``H = sum_j S_j . S_{j+1}``, to compare spectra with.

`two_spinon` has the continuum of the infinite chain, and is the place to start. `bethe` has the energies of
finite rings. Neither depends on the other.
"""

from .bethe import ring_ground_energy, ring_two_spinon_poles
from .two_spinon import two_spinon_bounds, two_spinon_structure_factor

__all__ = ["ring_ground_energy", "ring_two_spinon_poles", "two_spinon_bounds", "two_spinon_structure_factor"]

"""Exact results for the spin-1/2 Heisenberg chain, ``H = sum_j S_j . S_{j+1}``, to plot against."""

from .bethe import ring_ground_energy, ring_two_spinon_poles
from .two_spinon import two_spinon_bounds, two_spinon_structure_factor

__all__ = ["ring_ground_energy", "ring_two_spinon_poles", "two_spinon_bounds", "two_spinon_structure_factor"]

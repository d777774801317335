"""The state of an infinite system: a uniform ground state, or a uniform purification.

`reference` says what both have in common. A ground state begins with TeNPy's iDMRG (`first_dmrg`), and
`ground` refines it to each bond dimension by `growing`. `order` finds out whether the cell and the conserved
charges can hold it. `thermal` cools a purification. In the numerics of this folder, H is counted in units of
its scale.
"""

"""Charge-conserving MPS and MPOs as plain NumPy blocks, and the contractions that sweeps are made of.

Below a bond dimension of a few hundred, TeNPy's ``np_conserved`` spends most of its time on bookkeeping. Here
a contraction is a compiled loop over matrix products.

Read `blocks` and `mps` first, and then `mpo` and `contraction`::

    blocks       sites, bonds and tensors
    mps          chains of tensors
    truncation   canonical forms, and the states that a bond keeps
    mpo          MPOs, their sums and their exact compression
    mpo_site     one site of an MPO, arranged for contractions
    contraction  environments
    elements     matrix elements between whole states
    loops        the compiled loops behind contractions; compiling keeps their machine code
    blas         their matrix products, from BLAS or from small_products
    fit          variational compression of a sum of MPO-MPS products
    program      the same contractions, planned once and run many times
    gauge        the sparse form of an MPO, from which a program profits
    local        matrix elements of many operators that each act on a few sites
    bond         the effective Hamiltonian on one bond, for DMRG and TDVP
    bond_loops   its compiled loops, which leave out unit matrices and zeros
    tdvp         time evolution
    sectors      the charge sectors of a chain, and random states in them
    symmetry     what the algorithms ask of a symmetry; su2/ answers for spin rotations
    convert      from TeNPy's objects and back
    uniform/     infinite chains
"""

"""The files of a run, written so that a kill at any moment leaves them usable.

A run keeps two things on disk: the output ``OUT.h5`` with all its numbers (output.py), and the folder
``OUT.vectors`` with one file for each Lanczos vector (vectors.py). Read destination.py first, which holds
the two together.

claim.py decides whether an existing output is continued, and header.py holds what it compares for that.
files.py has the atomic write and the lock. hdf5.py and cache.py work around faults in TeNPy's use of HDF5.
"""

"""The files of a run, written so that a kill at any moment leaves them usable.

A run keeps two things on disk: the output ``OUT.h5`` with all its numbers (output.py), and the folder
``OUT.vectors`` with one file for each Lanczos vector (vectors.py). Read destination.py first, which holds
the two together.

keys.py lists every key of an output, and older_formats.py brings those of earlier releases up to date.
header.py holds what is compared before an output is continued. files.py has the atomic write and the lock,
packing.py keeps large outputs quick to write, and hdf5.py works around faults in TeNPy's use of HDF5.
loading.py keeps a file from running code, and trust.py says which classes it may name.
"""

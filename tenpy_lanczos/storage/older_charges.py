"""The mean charges of an output from before they were stored."""

from pathlib import Path

import h5py
import numpy as np

from .hdf5 import open_for_reading


def sites_and_moduli(path: Path) -> tuple[int, np.ndarray] | None:
    """The number of sites, and the modulus of each charge. As in `read_plain`, no link is followed."""
    with open_for_reading(path) as file:
        sites, moduli = (_own_node(file, f"resume_data/psi/{name}") for name in ("sites", "chinfo/U1_ZN"))
        is_plain = isinstance(moduli, h5py.Dataset) and not (moduli.is_virtual or moduli.external)
        return (len(sites), moduli[()]) if sites and moduli is not None and is_plain else None


def _own_node(node: h5py.Group, name: str) -> h5py.Group | h5py.Dataset | None:
    for part in name.split("/"):
        if not isinstance(node, h5py.Group) or not isinstance(node.get(part, getlink=True), h5py.HardLink):
            return None
        node = node[part]
    return node

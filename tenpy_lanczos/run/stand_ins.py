"""The names under which an output knows a model and a state that were given as Python objects.

They stand in for ``model_class`` and ``ground_state_filename`` among the parameters. Each has a checksum of
the object's content, so that an output is continued only with the same model and the same state.
"""

import hashlib
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import tenpy
from tenpy.linalg import np_conserved as npc

_MARK = " object "


def name_of_model(model: tenpy.Model) -> str:
    """The checksum has single precision, so that rounding does not count. `System.matches` sees the rest."""
    return f"{type(model).__name__}{_MARK}{_checksum(_content_of(model), np.complex64)}"


def name_of_state(psi: tenpy.MPS) -> str:
    return f"MPS{_MARK}{_checksum([*psi._B, *psi._S, str(psi.form)], np.complex128)}"


def has_stand_in(parameters: Mapping) -> bool:
    return _MARK in str(parameters.get("model_class"))


def in_words(difference: str) -> str:
    """A phrase of `differences`, without the checksums, which tell a user nothing."""
    if difference.count(_MARK) < 2:
        return difference
    return "it has another model" if difference.startswith("model_class") else "it has another psi"


def _content_of(model: tenpy.Model) -> Iterator[Any]:
    """The lattice, the sites with all their operators, and H."""
    lat = model.lat
    yield from (lat.Ls, lat.bc, lat.bc_shift, lat.order, lat.basis, lat.position(lat.order))
    for site in lat.unit_cell:
        yield from (site.leg.to_qflat(), site.leg.chinfo.mod)
        yield str([sorted(site.state_labels.items()), sorted(site.opnames), sorted(site.need_JW_string)])
        yield from map(site.get_op, sorted(site.opnames))
    if hasattr(model, "H_MPO"):
        yield from (*map(model.H_MPO.get_W, range(model.H_MPO.L)), model.H_MPO.explicit_plus_hc)
    else:
        yield from getattr(model, "H_bond", ())


def _checksum(parts: Iterable[Any], dtype: type) -> str:
    digest = hashlib.sha256()
    for part in parts:
        if isinstance(part, npc.Array):
            part = part.transpose(sorted(part.get_leg_labels())).to_ndarray()
        if part is None or isinstance(part, str):
            digest.update(str(part).encode())
        else:
            numbers: np.ndarray = np.asarray(part, dtype) + 0  # Adding 0 turns -0.0 into 0.0.
            digest.update(str(numbers.shape).encode() + numbers.tobytes())
    return digest.hexdigest()[:12]

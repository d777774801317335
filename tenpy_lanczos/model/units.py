"""Making TeNPy work in any unit of energy, from joules to hertz.

TeNPy takes couplings to be of order 1. It drops terms below 1e-15 from a model, and the limits of its Lanczos
solver and the amplitude of its mixer are absolute too.
"""

import inspect
from collections.abc import Callable
from copy import copy
from typing import Any

import numpy as np
import tenpy

from ..tensors.convert import dense_mpo
from ..tensors.mpo import channel_sizes

_ROUNDING = 1e-15
"""A term below this share of the strongest is dropped. It is TeNPy's ``tol_zero``, made relative."""
_DROPPING_METHODS = ("calc_H_MPO", "calc_H_bond", "calc_H_MPO_from_bond", "calc_H_bond_from_MPO")
_CELLS = 16
_NEAR_ONE = 32.0
"""TeNPy's DMRG gets H as it is if its size per site is within this factor of 1."""


def model_in_any_unit(model_class: Any, params: Any) -> Any:
    """``model_class(params)``, but with a ``tol_zero`` that is relative to the model's strongest term."""
    model = model_class.__new__(model_class)

    def relative(method: Callable[..., Any]) -> Callable[..., Any]:
        def call(*args: Any, **kwargs: Any) -> Any:
            if not args:
                kwargs.setdefault("tol_zero", _ROUNDING * (_strongest_term(model) or 1.0))
            return method(*args, **kwargs)

        return call

    methods = {name: getattr(model, name) for name in _DROPPING_METHODS if hasattr(model_class, name)}
    names = [name for name, method in methods.items() if "tol_zero" in inspect.signature(method).parameters]
    vars(model).update({name: relative(methods[name]) for name in names})
    model.__init__(params)
    for name in names:
        vars(model).pop(name, None)
    return model


def _strongest_term(model: Any) -> float:
    """The size of the largest term that a model has so far, in whichever form it holds its terms."""
    if hasattr(model, "coupling_terms"):
        parts = *model.onsite_terms.values(), *model.coupling_terms.values()
        return max((np.abs(part.to_TermList().strength).max(initial=0.0) for part in parts), default=0.0)
    if hasattr(model, "H_bond"):
        return max((bond.norm() for bond in model.H_bond if bond is not None), default=0.0)
    return channel_sizes(dense_mpo(model.H_MPO))[-1].item() if hasattr(model, "H_MPO") else 0.0


class InNaturalUnit:
    """A mixin with which a DMRG engine works on H / `unit`, and reports energies in the model's own unit."""

    unit = 1.0

    # These attributes belong to TeNPy's engine.
    E_trunc_list: list
    update_stats: dict[str, list]
    sweep_stats: dict[str, list]

    def init_env(self, model: Any = None, *args: Any, **kwargs: Any) -> None:
        if model is not None:
            model = copy(model)
            model.H_MPO, self.unit = _in_natural_unit(model.H_MPO)
        super().init_env(model, *args, **kwargs)  # type: ignore[misc]

    def post_update_local(self, *args: Any, **kwargs: Any) -> None:
        super().post_update_local(*args, **kwargs)  # type: ignore[misc]
        for energies in (self.update_stats["E_total"], self.update_stats["E_trunc"], self.E_trunc_list):
            if energies[-1] is not None:
                energies[-1] *= self.unit

    def is_converged(self) -> bool:
        """TeNPy's criterion, with ``max_E_err`` in the natural unit."""
        stats = self.sweep_stats
        self.sweep_stats = stats | {key: [stats[key][-1] / self.unit] for key in ("E", "Delta_E")}
        try:
            return super().is_converged()  # type: ignore[misc]
        finally:
            self.sweep_stats = stats


def _in_natural_unit(H: tenpy.MPO) -> tuple[tenpy.MPO, float]:
    """H / unit and that unit. Every channel of the new MPO is of order 1, as TeNPy's mixer expects."""
    if H.bc == "finite":
        sizes, length = channel_sizes(dense_mpo(H)), H.L
        norm, sizes[0], sizes[-1] = sizes[-1].item(), np.ones(H.chi[0]), np.ones(H.chi[-1])
    else:  # The channels have settled after some cells.
        arrays = [H.get_W(i).transpose(["wL", "wR", "p", "p*"]).to_ndarray() for i in range(H.L)] * _CELLS
        sizes, length = channel_sizes([arrays[0][[H.get_IdL(0)]], *arrays[1:]])[-H.L - 1 :], len(arrays)
        norm, sizes[0] = sizes[-1][H.get_IdR(H.L - 1)], sizes[-1]
    unit = 2.0 ** round(np.log2(norm / np.sqrt(length)))
    if 1 / _NEAR_ONE <= unit <= _NEAR_ONE:
        return H, 1.0
    for size, finished in zip(sizes, H.IdR, strict=True):
        if finished is not None:  # The channel of the finished terms must go on as the identity.
            size[finished] = unit
    scaled = copy(H)
    scaled._W = [H.get_W(i).scale_axis(sizes[i], "wL").scale_axis(1 / sizes[i + 1], "wR") for i in range(H.L)]
    return scaled, unit

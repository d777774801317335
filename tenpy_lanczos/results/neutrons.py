"""S(q, omega), summed over the spin components, as neutrons see it.

The intensity is ``sum_ab P_ab S^ab(q, omega)``. P is the unit matrix or the polarization factor, between two
g-tensors. The elements with a != b come from cross operators.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..correlator.observables import Resolvent
from ..errors import InputError
from .broadening import Broadening, Shape, Width, curves, resolvent
from .evaluation import Element
from .laboratory import (
    FormFactor,
    cell_axes,
    lattice_images,
    moments,
    numbers,
    polarization,
    squared_form_factor,
)
from .momenta import spectra_at
from .output import Output
from .spectra import Spectrum, lines_of

TIMES_SZ = {"Sz": 1, "Sx": 1, "Sy": 1, "Sp": 2, "Sm": 2}
"""In a singlet, the weights of each operator are this many times those of S^z."""

_BASES = {
    ("Sz", "Sp", "Sm"): np.array([[0, 0.5, 0.5], [0, -0.5j, 0.5j], [1, 0, 0]]),
    ("Sz", "Sx", "Sy"): np.array([[0, 1, 0], [0, 0, 1], [1, 0, 0]]),
}
"""The sets of operators that span a spin. The rows of each matrix give S^x, S^y and S^z in terms of them."""
_NEGLIGIBLE = 1e-12
"""A smaller element of P is rounding, and needs no cross operator."""


def neutron_intensity(
    output: Output,
    omega: ArrayLike,
    eta: Width,
    *,
    shape: Shape = "lorentzian",
    elastic: bool = True,
    Q: ArrayLike | None = None,
    lattice_vectors: ArrayLike | None = None,
    spin_axis: ArrayLike | None = None,
    g: ArrayLike = 2.0,
    ion: str | None = None,
    form_factor: FormFactor | None = None,
) -> np.ndarray:
    """``S^xx + S^yy + S^zz`` as [wave vector, omega], at ``Q`` or else at the run's own wave vectors.

    Parameters
    ----------
    output : Output
        It must hold the spectra of Sz, Sp and Sm, or of Sx, Sy and Sz, at the same momenta. Under SU(2), any
        one of them is enough.
    omega, eta, shape, elastic
        As for `Spectrum.broadened`.
    Q, lattice_vectors : array_like, optional
        Cartesian wave vectors as [n, 3] in 1/angstrom, and the images of the lattice's basis in angstrom.
        They define the laboratory's frame, which is otherwise that of the lattice's positions.
    spin_axis : array_like, optional
        With it, the result is ``sum_ab (delta_ab - Q_a Q_b / Q^2) S^ab``. It is a 3 x 3 matrix whose rows are
        the directions of the spins' x, y and z axes. Unless Sz is conserved, the run needs the cross
        elements, which ``operator.components`` asks for. A single direction is that of the z axis, and is
        enough only if Sz is conserved.
    g : float or array_like
        The moment is ``g S / 2``. A tensor, or its diagonal, refers to the laboratory's frame.
    ion, form_factor : str or callable, optional
        An ion such as ``Cu2+``, or any f(|Q|). The square of its form factor multiplies the intensity.
    """
    sample = Sample(lattice_vectors, spin_axis, g, ion, form_factor)
    return intensity(output.spectra, Broadening(omega, eta, shape, elastic), Q, sample)


def neutron_intensity_error(
    output: Output,
    omega: ArrayLike,
    eta: Width,
    *,
    shape: Shape = "lorentzian",
    elastic: bool = True,
    Q: ArrayLike | None = None,
    **sample: Any,
) -> np.ndarray:
    """The estimated error of `neutron_intensity` with the same arguments, or NaN if the run has no check."""
    return intensity(
        output.spectra, Broadening(omega, eta, shape, elastic), Q, Sample(**sample), is_error=True
    )


class Sample(NamedTuple):
    """`neutron_intensity` describes these."""

    lattice_vectors: ArrayLike | None = None
    spin_axis: ArrayLike | None = None
    g: ArrayLike = 2.0
    ion: str | None = None
    form_factor: FormFactor | None = None


_BARE_SPINS = Sample()


def intensity(
    spectra: Sequence[Spectrum],
    broadening: Broadening,
    Q: ArrayLike | None = None,
    sample: Sample = _BARE_SPINS,
    is_error: bool = False,
) -> np.ndarray:
    spins = Spins(spectra)
    if Q is not None:
        Q = np.atleast_2d(
            numbers(Q, "Q", r"(\d+x)?3", "Give Cartesian wave vectors as rows of three numbers.")
        )
        spins = spins.at(Q @ lattice_images(spins.first, sample.lattice_vectors).T)
    elif sample.lattice_vectors is not None or sample.ion is not None:
        raise InputError("lattice_vectors and ion need Q, since the run's own wave vectors have no unit.")
    else:
        own = np.array([[A.k] if A.k is not None else A.operator.q for A in spins.basis[0]])
        Q = np.pad(own, [(0, 0), (0, 3 - own.shape[1])])
    P = np.eye(3) if sample.spin_axis is None else polarization(Q)
    factors = spins.factors(P, np.linalg.norm(Q, axis=1), sample)
    total = np.sum([f[:, None] * S for f, S in spins.terms(factors, broadening, is_error)], axis=0)
    return np.real(total).reshape(len(Q), *np.shape(broadening.omega))


class Spins:
    """The spectra of a set of spin components, as `basis` [component][wave vector]."""

    def __init__(self, spectra: Sequence[Spectrum]) -> None:
        spins = [each for each in spectra if each.operator.opname in TIMES_SZ and each.operator.is_wave]
        if not (spins := [each for each in spins if each.k is None] or spins):
            raise InputError(
                "There is no spectrum of Sz, Sp, Sm, Sx or Sy with operator.q or k. Ask for those."
            )
        at_q: dict[str, dict[str, Spectrum]] = {}
        for spectrum in spins:
            if not spectrum.finished:
                raise InputError(f"The run of {spectrum.label} has not finished. Resume it first.")
            at_q.setdefault(_q_label(spectrum), {}).setdefault(spectrum.operator.opname, spectrum)
        # A path may pass a point twice, so the order is that of one component. Points that it lacks follow.
        self.first, name = spins[0], spins[0].operator.opname
        q_labels = [_q_label(each) for each in spins if each.operator.opname == name]
        q_labels += sorted(at_q.keys() - set(q_labels), key=list(at_q).index)

        self.basis = [[next(iter(at_q[label].values())) for label in q_labels]]
        self._to_xyz = None
        if self.first.run.symmetry == "SU2":
            return
        names = min(_BASES, key=lambda names: len(set(names) - {each.operator.opname for each in spins}))
        for label, found in at_q.items():
            if missing := sorted(set(names) - found.keys()):
                raise InputError(
                    f"The intensity at {label} lacks {' and '.join(missing)}. "
                    "Add it to operator, and run again."
                )
        self.basis, self._to_xyz = (
            [[at_q[label][name] for label in q_labels] for name in names],
            _BASES[names],
        )

    def at(self, phases: np.ndarray) -> "Spins":
        """At the waves that gain these ``phases`` [wave, axis] along the `cell_axes`."""
        first = self.first
        if first.k is not None and not (first.run.periodic or first.evaluation.path):
            raise InputError(
                "Q: this run has only the sine modes of an open chain. Add operator.origin: center."
            )
        momenta = np.linalg.solve(cell_axes(self.first), phases.T).T
        momenta = momenta if self.first.k is None else momenta[:, 0]
        return Spins([each for component in self.basis for each in spectra_at(component, momenta, "Q")])

    def factors(self, P: np.ndarray, lengths: np.ndarray, sample: Sample) -> np.ndarray:
        """The factor of each <B^dag ... A> as [B, A, row, ...], from P [row, ..., a, b] and |Q| [row]."""
        M, squares = (
            moments(sample.g, sample.spin_axis),
            squared_form_factor(lengths, sample.ion, sample.form_factor),
        )
        P = (M.T @ P @ M) * squares.reshape(-1, *[1] * max(P.ndim - 1, 2))
        if self._to_xyz is None:
            times = np.array([TIMES_SZ[each.operator.opname] for each in self.basis[0]])
            return (np.trace(P, axis1=-2, axis2=-1) / times)[None, None]
        conserves_Sz = all(_are_in_different_sectors(A[0], B[0]) for A, B in combinations(self.basis, 2))
        if np.ndim(sample.spin_axis) == 1 and not conserves_Sz:  # type: ignore[arg-type]
            raise InputError(
                "spin_axis: without a conserved Sz, the directions of the spins' x and y axes matter too. "
                "Give all three axes, as the rows of a 3 x 3 matrix."
            )
        return np.moveaxis(self._to_xyz.conj().T @ P @ self._to_xyz, (-2, -1), (0, 1))

    def terms(
        self, factors: np.ndarray, broadening: Broadening, is_error: bool
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Each factor with its curves [wave vector, omega]. Only the real part of their sum counts.

        The errors of the terms add linearly, since they share a ground state.
        """
        omega, eta, shape, elastic = broadening
        own = [[lines_of(A, elastic) for A in component] for component in self.basis]
        G = resolvent(np.ravel(omega), eta, shape, [lines for component in own for lines in component])
        for a, component in enumerate(self.basis):
            S = np.array([A.element.error(G) for A in component]) / np.pi if is_error else curves(own[a], G)
            yield factors[a, a].real, S
        for factor, As, Bs, elements in self._off_diagonal(factors):
            triples = list(zip(As, Bs, elements, strict=True))
            if is_error:
                yield np.abs(factor), np.array([_error_of(*triple, G) for triple in triples])
            else:
                yield factor, curves([lines_of(A, elastic, B, each.lines) for A, B, each in triples], G)

    def _off_diagonal(
        self, factors: np.ndarray
    ) -> Iterator[tuple[np.ndarray, list[Spectrum], list[Spectrum], list[Element]]]:
        """The cross elements that count, with their factors, their A and their B.

        S^ab and S^ba are complex conjugates, so one can serve for both.
        """
        for pair in combinations(range(len(self.basis)), 2):
            first, second = (self.basis[n][0] for n in pair)
            is_negligible = np.abs(factors[pair]).max() <= _NEGLIGIBLE * np.abs(factors).max()
            if is_negligible or _are_in_different_sectors(first, second):
                continue
            known = []
            for b, a in pair, pair[::-1]:
                As, Bs = self.basis[a], self.basis[b]
                found = [A.evaluation.cross_element(A.row, B.operator) for A, B in zip(As, Bs, strict=True)]
                if all(found):
                    known.append((factors[b, a], As, Bs, [each for each in found if each]))
            if not known:
                names = ", ".join(component[0].operator.opname for component in self.basis)
                raise InputError(
                    f"The polarization factor or the g-tensor needs the cross element of {first.label} and "
                    f"{second.label}. Replace the three operator blocks by this one, with the same q and any "
                    f"cell_factors, and run again:\n  operator: {{components: [{names}], q: ...}}\n"
                    "The run then continues its output, and reuses the stored vectors."
                )
            yield from ((2 / len(known) * factor, As, Bs, elements) for factor, As, Bs, elements in known)


def _error_of(A: Spectrum, B: Spectrum, element: Element, G: Resolvent) -> np.ndarray:
    """The weights of a cross element are complex, so its curve is the jump of G across the real axis.

    By the Cauchy-Schwarz inequality, the ends do no more to it than to the spectra of A and B.
    """
    both_sides, path = replace(G, z=np.array([G.z, G.z.conj()])), A.evaluation.path
    error = element.error(both_sides)
    if path and path.is_of_the_bulk:
        error = np.maximum(error, np.sqrt(A.element.error(both_sides) * B.element.error(both_sides)))
    return error.sum(axis=0) / (2 * np.pi)


def _q_label(spectrum: Spectrum) -> str:
    """The label without the operator's name, which is the same for all components at one wave vector."""
    return spectrum.label.removeprefix(f"{spectrum.operator.opname} ")


def _are_in_different_sectors(A: Spectrum, B: Spectrum) -> bool:
    """Whether a conserved charge makes the cross element vanish."""
    return A.operator.charges != B.operator.charges

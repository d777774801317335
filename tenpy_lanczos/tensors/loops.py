"""The compiled loops over the blocks of a contraction. `contraction` explains the stages and the layouts.

Here the sectors of a bond and the charges of the channels are counted from 0. A bond is an array of the
dimensions of its sectors. It ends with a sector of dimension 0, which stands for every charge that it lacks.
"""

from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable

from .blas import ADD, SET, Blas, Matrix, add_multiple, address_of, clear, matrix, product, transposed
from .compiling import compiled

CLEAR, SET_PRODUCT, ADD_PRODUCT, ADD_MULTIPLE = range(4)
"""The kinds of operation that `replay` knows."""


class Links(NamedTuple):
    """How the sectors on both sides of a site are connected."""

    bra_steps: np.ndarray
    """The sector on the right, as [sector on the left, state]."""
    ket_steps: np.ndarray
    left_channels: np.ndarray
    """For each [sector of the bra, charge of the channels], their number and the sector of the ket."""
    right_channels: np.ndarray
    inputs: np.ndarray
    """The `Wiring.input_table` of each left sector of the bra, one after another."""
    outputs: np.ndarray
    """Likewise the `Wiring.output_table`."""
    wirings: np.ndarray
    """For each left sector of the bra, where its `inputs` begin, and where its `outputs` begin and end."""
    most_channels: int
    """No matrix of the stage *couple* has more rows or columns than this."""


@register_jitable
def _tensor_layout(steps: np.ndarray, left: np.ndarray, right: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first row of each block within its `Tensor.matrices`, and the first entry of each of those."""
    rows, starts = np.empty(steps.shape, np.int64), np.empty(len(right) + 1, np.int64)
    for q in range(len(starts)):
        starts[q] = 0
    for q in range(len(steps)):
        for s in range(steps.shape[1]):
            rows[q, s] = starts[steps[q, s] + 1]
            starts[steps[q, s] + 1] += left[q]
    for q in range(len(right)):
        starts[q + 1] = starts[q] + starts[q + 1] * right[q]
    return rows, starts


@compiled
def mirrored_order(steps: np.ndarray, back: np.ndarray, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Where the entries of a mirrored tensor lie in the original. ``back`` has the steps of the former."""
    rows, starts = _tensor_layout(steps, left, right)
    new_rows, new_starts = _tensor_layout(back, right, left)
    order = np.empty(new_starts[-1], np.int64)
    for k in range(len(back)):
        for s in range(back.shape[1]):
            q = back[k, s]
            for j in range(right[k] if left[q] else 0):
                old = starts[k] + rows[q, s] * right[k] + j
                new = new_starts[q] + (new_rows[k, s] + j) * left[q]
                for i in range(left[q]):
                    order[new + i] = old + i * right[k]
    return order


@register_jitable
def _environment_layout(channels: np.ndarray, bra: np.ndarray, ket: np.ndarray) -> tuple[np.ndarray, int]:
    """The first entry of each [sector of the bra, charge of the channels], and the number of all entries."""
    starts, size = np.empty((len(channels), channels.shape[1]), np.int64), 0
    for q in range(len(channels)):
        for c in range(channels.shape[1]):
            starts[q, c] = size
            size += channels[q, c, 0] * ket[channels[q, c, 1]] * bra[q]
    return starts, size


@compiled
def through_site(
    blas: Blas,
    mpo_blas: Blas,
    links: Links,
    envs: np.ndarray,
    ket: np.ndarray,
    ket_lefts: np.ndarray,
    ket_rights: np.ndarray,
    bras: np.ndarray,
    bra_lefts: np.ndarray,
    bra_rights: np.ndarray,
    scratch: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Take the environments of one ket with several bras through a site.

    Return the new ones, and the entry at which each begins. The ``bras`` are conjugated already. If they
    have no entries, the stage *close* is left out. A ``ket`` without entries is the unit matrix on its fused
    bond. A complex number comes and goes as two real ones. ``scratch`` has one row that can hold any T, and
    one for U.
    """
    size, left, right = blas.itemsize, links.left_channels, links.right_channels
    ket_left, ket_right = ket_lefts[0], ket_rights[0]
    places = np.empty(len(bra_lefts) + 1, np.int64)
    places[0] = 0
    for n in range(len(bra_lefts)):
        places[n + 1] = places[n] + _environment_layout(right, bra_rights[n], ket_right)[1]
    result = np.empty(places[-1] * size // 8, np.int64)
    ket_rows, ket_starts = _tensor_layout(links.ket_steps, ket_left, ket_right)
    assert len(ket) == 0 or ket_starts[-1] * size == 8 * len(ket)
    env, bra, T, U = address_of(envs), address_of(bras), address_of(scratch[0]), address_of(scratch[1])

    for n in range(len(bra_lefts)):
        old, old_size = _environment_layout(left, bra_lefts[n], ket_left)
        new, new_size = _environment_layout(right, bra_rights[n], ket_right)
        bra_rows, bra_starts = _tensor_layout(links.bra_steps, bra_lefts[n], bra_rights[n])
        assert env + old_size * size <= address_of(envs) + 8 * len(envs)
        assert not len(bras) or bra + bra_starts[-1] * size <= address_of(bras) + 8 * len(bras)
        new_env = address_of(result) + places[n] * size
        clear(new_env, new_size * size)
        for q in range(len(left)):
            width, in_T = bra_lefts[n, q], -1
            for o in range(links.wirings[q, 1], links.wirings[q, 2]):
                out, c_right, first = links.outputs[o, 0], links.outputs[o, 1], links.outputs[o, 2]
                end, height, couplings = links.outputs[o, 3], links.outputs[o, 4], links.outputs[o, 5]
                q_right = links.bra_steps[q, out]
                new_width = bra_rights[n, q_right]
                if width == 0 or new_width == 0:
                    continue
                count, k_right = right[q_right, c_right, 0], right[q_right, c_right, 1]
                dim = ket_right[k_right]
                per_channel = dim * width * size

                # Spread, unless the last output had the same offset.
                if first != in_T and dim > 0:
                    if not len(ket):
                        clear(T, height * per_channel)
                    part, in_T = T, first
                    for i in range(links.wirings[q, 0] + first, links.wirings[q, 0] + end):
                        c, s = links.inputs[i, 0], links.inputs[i, 1]
                        k = left[q, c, 1]
                        old_dim = ket_left[k]
                        row = ket_rows[k, s] if old_dim > 0 else 0
                        block = matrix(
                            address_of(ket) + (ket_starts[k_right] + row * dim) * size, old_dim, dim
                        )
                        for w in range(left[q, c, 0]):
                            L = matrix(env + (old[q, c] + w * old_dim * width) * size, old_dim, width)
                            if len(ket):
                                product(blas, matrix(part, dim, width), transposed(block), L, SET)
                            else:
                                assert row + old_dim <= dim
                                add_multiple(
                                    blas, matrix(part + row * width * size, old_dim, width), blas.one, L
                                )
                            part += per_channel

                # Couple. A real MPO acts on real and imaginary parts alike.
                W, length = matrix(couplings, count, height), per_channel // mpo_blas.itemsize
                product(mpo_blas, matrix(U, count, length), W, matrix(T, height, length), SET)

                # Close, or else put U among the columns of the fused bond.
                coupled, target = matrix(U, count * dim, width), new_env + new[q_right, c_right] * size
                if len(bras):
                    place = bra_starts[q_right] + bra_rows[q, out] * new_width
                    block = matrix(bra + place * size, width, new_width)
                    product(blas, matrix(target, count * dim, new_width), coupled, block, ADD)
                else:
                    assert bra_rows[q, out] + width <= new_width
                    columns = Matrix(target + bra_rows[q, out] * size, count * dim, width, new_width, 0)
                    add_multiple(blas, columns, blas.one, coupled)
        env, bra = env + old_size * size, bra + bra_starts[-1] * size
    return result, places


@compiled
def replay(blas: Blas, real_blas: Blas, table: np.ndarray) -> None:
    """Carry out the operations of a `Program`. A row has the kind, whether it is real, and three matrices."""
    for n in range(len(table)):
        out = Matrix(table[n, 2], table[n, 3], table[n, 4], table[n, 5], table[n, 6])
        a = Matrix(table[n, 7], table[n, 8], table[n, 9], table[n, 10], table[n, 11])
        b = Matrix(table[n, 12], table[n, 13], table[n, 14], table[n, 15], table[n, 16])
        if table[n, 0] == CLEAR:
            clear(out.address, out.rows * out.columns * blas.itemsize)
        elif table[n, 0] == ADD_MULTIPLE:
            add_multiple(blas, out, a.address, b)
        else:
            product(real_blas if table[n, 1] else blas, out, a, b, SET if table[n, 0] == SET_PRODUCT else ADD)

"""Short moves that stay inside a thin region."""

import numpy as np

from simtell_app.numerics.arrays import Floats

_LOVASZ = 0.9
_MOST_SWAPS = 20_000


def reduce_basis(basis: Floats, real: int = 0) -> Floats:
    """A (d, d) matrix U such that the columns of `basis @ U` are short and nearly orthogonal.

    This is the reduction of Lenstra, Lenstra and Lovász (1982). The first `real` columns may be added in any
    multiple and the others in whole multiples only, so `U[real:, real:]` is unimodular.
    """
    size = basis.shape[1]
    triangle = np.asarray(np.linalg.qr(basis, mode="r"))
    transform = np.eye(size)
    if real:
        transform[:real] = np.linalg.solve(
            triangle[:real, :real], np.hstack([np.diag(np.diag(triangle)[:real]), -triangle[:real, real:]])
        )
    triangle, tail = triangle[real:, real:], transform[:, real:]
    k, swaps = 1, 0
    while k < size - real and swaps < _MOST_SWAPS:
        ratios = triangle[:k, k] / np.diag(triangle)[:k]
        while len(large := np.flatnonzero(np.abs(ratios) > 0.51)):
            j, multiple = large[-1], np.round(ratios[large[-1]])
            triangle[:, k] -= multiple * triangle[:, j]
            tail[:, k] -= multiple * tail[:, j]
            ratios = triangle[:j, k] / np.diag(triangle)[:j]
        above, own = triangle[k - 1 : k + 1, k]
        length = np.hypot(above, own)
        if length**2 >= _LOVASZ * triangle[k - 1, k - 1] ** 2:
            k += 1
            continue
        for matrix in (triangle, tail):
            matrix[:, [k - 1, k]] = matrix[:, [k, k - 1]]
        triangle[k - 1 : k + 1] = np.array([[above, own], [-own, above]]) / length @ triangle[k - 1 : k + 1]
        triangle[k, k - 1] = 0.0
        k, swaps = max(k - 1, 1), swaps + 1
    return transform

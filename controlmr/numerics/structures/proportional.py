"""The test of whether a damping matrix is Rayleigh's, D = alpha M + beta K.

Such damping couples no normal modes, which is what the bounds of a large structure need. The small
misfit that this test tolerates is counted in those bounds.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ..poles.split import EPS
from .normal_modes import ModalDamping

_PROPORTIONAL = 1e-12  # Each entry of D must be alpha M + beta K to this share of the two terms.
# A relative misfit this small is rounding, which a second coefficient cannot mend.
_EXACT = 4 * EPS
_FITTED_ENTRIES = 20_000  # The pair is fitted to about this many entries, and tested on all.


def rayleigh_pair(M: Any, D: Any, K: Any) -> ModalDamping | None:
    """Return the non-negative pair (alpha, beta) of a sparse damping matrix, or None.

    Alpha alone, beta alone and both are fitted to a sample of the entries, by least squares in the
    relative error. On a fine mesh alpha M changes only the last digits of beta K, so several fits
    may pass the test. The closest is taken, and among exact ones the simplest.
    """
    if not D.count_nonzero():
        return ModalDamping()
    rows, columns = (index[:: 1 + D.nnz // _FITTED_ENTRIES] for index in D.nonzero())
    m, d, k = (np.ravel(matrix.tocsr()[rows, columns]) for matrix in (M, D, K))
    fits = []
    for used in ([0], [1], [0, 1]):
        terms = np.column_stack([m, k])[:, used] / d[:, None]
        if not (scale := np.linalg.norm(terms, axis=0)).all():
            continue
        pair = np.zeros(2)
        for _ in range(2):  # the second round is iterative refinement
            misfit = (d - pair[1] * k - pair[0] * m) / d
            pair[used] += np.linalg.lstsq(terms / scale, misfit)[0] / scale
        if pair.min() >= 0:
            mass, stiffness = pair[0] * m, pair[1] * k
            size = np.abs(mass) + np.abs(stiffness) + np.abs(d)
            fits.append((max((np.abs(d - mass - stiffness) / size).max(), _EXACT), pair))
    if not fits:
        return None
    alpha, beta = min(fits, key=lambda fit: fit[0])[1]
    return matching_pair(M, D, K, alpha, beta)


def matching_pair(M: Any, D: Any, K: Any, alpha: float, beta: float) -> ModalDamping | None:
    """Return the given pair if D is alpha M + beta K but for rounding, and otherwise None.

    Parameters
    ----------
    M, D, K : sparse matrix
        The mass, the damping and the stiffness.
    alpha, beta : float
        The pair that is tested, entry by entry.
    """
    excess = abs(D - alpha * M - beta * K) - _PROPORTIONAL * (alpha * abs(M) + beta * abs(K))
    return ModalDamping(alpha=alpha, beta=beta) if excess.max() <= 0 else None

"""Whether a damping matrix is Rayleigh's: D = alpha M + beta K."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..poles.split import EPS
from .normal_modes import ModalDamping

_PROPORTIONAL = 1e-12  # how closely each entry of the damping must be alpha M + beta K
_EXACT = 4 * EPS  # a misfit that a second coefficient cannot lessen
_FITTED = 20_000  # about the most entries to which the pair is fitted; all are then tested


def rayleigh_pair(M: Any, D: Any, K: Any) -> ModalDamping | None:
    """The pair of sparse matrices, if there is one.

    On a fine mesh alpha M is a few last digits of beta K, so the closest fit is taken.
    """
    if not D.count_nonzero():
        return ModalDamping()
    rows, columns = (index[:: 1 + D.nnz // _FITTED] for index in D.nonzero())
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
    """Return this pair if every entry of D is alpha M + beta K but for rounding, or else None."""
    excess = abs(D - alpha * M - beta * K) - _PROPORTIONAL * (alpha * abs(M) + beta * abs(K))
    return ModalDamping(alpha=alpha, beta=beta) if excess.max() <= 0 else None

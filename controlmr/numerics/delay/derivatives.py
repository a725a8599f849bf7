"""Derivatives of the outputs of a system with enough roll-off, with no further states.

If y = C(s) x has no feedthrough, then s y = C(s) (A(s) x + B(s) u). Here A(s), B(s) and C(s)
include their delayed terms, so the delays of C add to those of A and B. Repeating the step
multiplies y by a polynomial matrix. In discrete time the same formula gives z y.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..realization import Array, Realization, pack

# A sum below this fraction of its terms' sizes is set to 0. It is a Markov parameter that only the
# rounding in a change of states has made nonzero.
_CANCELLED = 1e-11


def with_derivatives(model: Realization, coefficients: Array) -> Realization | None:
    """Return the system with the further outputs Q(s) y, or None if they would be improper.

    `coefficients` has the matrices of the polynomial Q, highest power first. The new outputs follow
    the system's own. Its delays keep their places in the list, and sums of them may be appended.
    """
    n, delays = model.n, [0.0, *model.delays]
    parts = [pack(part) for part in (model.undelayed, *model.terms)]
    outputs = {k: coefficients[0] @ part[n:] for k, part in enumerate(parts)}

    def place(delay: float) -> int:
        if delay not in delays:
            delays.append(delay)
        return delays.index(delay)

    for Q in coefficients[1:]:  # Horner's rule
        terms = [(k, Q @ part[n:], np.abs(Q) @ np.abs(part[n:])) for k, part in enumerate(parts)]
        for i, row in outputs.items():
            if row[:, n:].any():
                if not (model.discrete and delays[i]):
                    return None
                earlier = row * (np.arange(row.shape[1]) >= n)
                terms.append((place(delays[i] - 1), earlier, np.abs(earlier)))
            for j, part in enumerate(parts):
                if (size := np.abs(row[:, :n]) @ np.abs(part[:n])).any():
                    k = place(delays[i] + delays[j]) if i and j else i + j
                    terms.append((k, row[:, :n] @ part[:n], size))
        outputs = {}
        for k in {k for k, _, _ in terms}:
            total, size = np.sum([term[1:] for term in terms if term[0] == k], axis=0)
            outputs[k] = np.where(np.abs(total) > _CANCELLED * size, total, 0.0)
    model = model.placed(range(len(model.delays)), delays[1:])
    grown = []
    for k, term in enumerate((model.undelayed, *model.terms)):
        row = outputs.get(k, 0 * outputs[0])
        C, D = np.vstack([term.C, row[:, :n]]), np.vstack([term.D, row[:, n:]])
        grown.append(replace(term, C=C, D=D))
    return grown[0].with_terms(grown[1:], delays[1:])

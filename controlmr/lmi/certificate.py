"""The solution of an LMI, and its recheck by eigenvalues.

A solver's status "optimal" proves nothing, since its answer can violate the inequalities. So every
bound that comes from an LMI is a `Proof`: the matrices of the inequalities are formed in NumPy from
the solution, and each must pass `is_negative_definite`.

That test allows for the rounding of the eigenvalue computation. The rounding in forming the
matrices is not bounded term by term. It is of the order of 1e-16 for data that are scaled to about
1, whereas `solve.py` asks the solver for a margin of at least 1e-7.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from copy import copy
from functools import partial
from types import SimpleNamespace
from typing import Any, Self

import numpy as np

from ..numerics.poles.split import EPS
from ..numerics.realization import Array

Inequalities = Callable[[SimpleNamespace], Sequence[Any]]
"""A function that maps named unknowns, or their values, to matrices that must be < 0."""

Theorem = Callable[..., tuple[Sequence[Any], float]]
"""A function theorem(values, *subject) that returns (matrices, level).

If all the matrices are negative definite, the norm of the subject is at most `level`. The subject,
such as a system and its delay rate, is an argument so that `Report.verify` can apply stored values
to the systems that the report holds.
"""

# The bound rests on these constants.
# A symmetric eigensolver errs by a modest multiple of n eps |M|. This is the multiple allowed for.
_EIGENVALUE_ERROR = 8
# A stored level may be this fraction of the recomputed one, as the two differ by rounding.
_SAME_LEVEL = 1 - 1e-10

_BROKEN = "the certificate does not satisfy its inequalities: no bound follows"
UNDECIDED = "infeasible, or too badly conditioned for the solver"


class NoSolution(ValueError):
    """Raised when an LMI has no solution that passes the recheck.

    `infeasible` is True if the LMI was found to be infeasible, and False if the solver only failed.
    """

    def __init__(self, message: str, infeasible: bool = False) -> None:
        super().__init__(message)
        self.infeasible = infeasible

    @property
    def verdict(self) -> str:
        """The words for an error message. A failure of the solver does not prove infeasibility."""
        return "infeasible" if self.infeasible else UNDECIDED


def is_negative_definite(matrix: Any) -> bool:
    """Return whether a Hermitian matrix is negative definite, beyond the rounding of this test.

    The matrix is first scaled to have -1 on its diagonal. That congruence keeps the signs of the
    eigenvalues, and makes the test independent of the units of the rows. The largest eigenvalue
    must then lie below -8 n eps |M|, where n is the number of rows.
    """
    matrix = np.atleast_2d(matrix)
    if not matrix.size:
        return True
    diagonal = -np.diag(matrix).real
    if not (np.isfinite(matrix).all() and (diagonal > 0).all()):
        return False
    scaled = matrix / np.sqrt(diagonal) / np.sqrt(diagonal)[:, None]
    values = np.linalg.eigvalsh((scaled + scaled.conj().T) / 2)
    return bool(values[-1] < -_EIGENVALUE_ERROR * len(matrix) * EPS * abs(values[0]))


class Certificate(Mapping[str, Array]):
    """The matrices that satisfy an LMI, by name, in the scaled units in which it was solved.

    A certificate can be pickled if its `inequalities` can: use a partial of a module's function.
    """

    level: float | None = None

    def __init__(self, values: Mapping[str, Any], inequalities: Inequalities) -> None:
        self._values = {name: np.array(value) for name, value in values.items()}
        self.inequalities = inequalities

    def __getitem__(self, name: str) -> Array:
        return self._values[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def __repr__(self) -> str:
        return f"Certificate({', '.join(self)})"

    def changed(self, **values: Any) -> Self:
        """Return a copy with some values replaced. The copy is not rechecked."""
        other = copy(self)
        other._values = self._values | {name: np.array(value) for name, value in values.items()}
        return other

    def holds(self) -> bool:
        """Return whether the values satisfy the inequalities."""
        return all(map(is_negative_definite, self.inequalities(SimpleNamespace(**self))))

    def verify(self) -> bool:
        """Recheck every inequality in NumPy. Returns True, or raises ValueError."""
        if not self.holds():
            raise ValueError(_BROKEN)
        return True


class Proof(Certificate):
    """A certificate that the norm of its `subject` is at most `level`, in the user's units."""

    level: float

    def __init__(self, values: Mapping[str, Any], theorem: Theorem, *subject: Any) -> None:
        """Apply the theorem to the values and the subject. Raise `NoSolution` if it fails."""
        super().__init__(values, partial(_inequalities, theorem, subject))
        self.theorem, self.subject = theorem, subject
        matrices, self.level = theorem(SimpleNamespace(**self), *subject)
        if not all(map(is_negative_definite, matrices)):
            raise NoSolution("the solution of the LMIs does not pass the recheck")

    def level_for(self, *subject: Any) -> float:
        """Rebuild the inequalities for `subject`, and return the level that the values prove.

        Raises ValueError if the inequalities fail, or if the stored `level` is below the proved
        one.
        """
        try:
            matrices, level = self.theorem(SimpleNamespace(**self), *subject)
        except (ValueError, AttributeError, IndexError) as error:  # other sizes, or other delays
            raise ValueError(f"the certificate does not belong to these models: {error}") from None
        if not all(map(is_negative_definite, matrices)):
            raise ValueError(_BROKEN)
        if not self.level >= level * _SAME_LEVEL:
            raise ValueError(
                f"the certificate claims {self.level:.6g}, but its matrices prove {level:.6g}"
            )
        return level

    def verify(self) -> bool:
        self.level_for(*self.subject)
        return True


def _inequalities(theorem: Theorem, subject: tuple[Any, ...], v: SimpleNamespace) -> Sequence[Any]:
    return theorem(v, *subject)[0]


def joined(**parts: Mapping[str, Array]) -> dict[str, Array]:
    """Merge the values of several certificates. The matrix X of the part `left` becomes left_X."""
    return {f"{part}_{name}": parts[part][name] for part in parts for name in parts[part]}


def part(v: SimpleNamespace, name: str) -> SimpleNamespace:
    """Return one part of values that were `joined`, under their original names."""
    own = (key for key in vars(v) if key.startswith(f"{name}_"))
    return SimpleNamespace(**{key.removeprefix(f"{name}_"): getattr(v, key) for key in own})

"""The pyMOR operators that carry what a structure's first-order matrices cannot hold.

`second_order` uses them as the A of a sparse model. Importing this module needs pyMOR. Pickled
models name these classes.
"""

from __future__ import annotations

from typing import Any

from pymor.operators.interface import Operator
from pymor.operators.numpy import NumpyMatrixOperator


class WithRigidModes(NumpyMatrixOperator):
    """The A of a structure, with the arguments of `second_order` that the matrix does not hold.

    These are the number of rigid-body modes, and Rayleigh's pair (alpha, beta). The matrix has the
    rounded sum alpha M + beta K, which on a fine mesh keeps few digits of alpha M, or none.
    """

    def __init__(self, matrix: Any, rigid_modes: int | None, rayleigh: Any = None) -> None:
        super().__init__(matrix)
        self.rigid_modes, self.rayleigh = rigid_modes, rayleigh


class ModallyDamped(Operator):
    """The A of a structure whose modes all have one damping ratio.

    That damping matrix is dense and needs every mode, so it is never formed. The reducers read the
    `undamped` operator and the `ratio`. pyMOR's own methods raise, as they would otherwise work on
    the undamped structure without a word.
    """

    linear = True

    def __init__(self, undamped: Any, ratio: float) -> None:
        self.undamped, self.ratio = undamped, ratio
        self.source, self.range = undamped.source, undamped.range

    def apply(self, U: Any, mu: Any = None) -> Any:
        raise NotImplementedError(
            "a modal damping ratio has no sparse matrix, so only controlmr's reducers take this "
            "model: reduce it first, or build it with Rayleigh's pair"
        )

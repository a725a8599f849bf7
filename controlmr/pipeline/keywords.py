"""The types of the reducers' arguments, for editors and type checkers. `options` checks the values.

A reducer's overloads are for one order or several, without or with `full_output`. The last serves a
call where these are known only at run time.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Generic, Literal, TypeAlias, TypedDict, TypeVar

import numpy as np
from control import StateSpace
from numpy.typing import NDArray

from ..report.report import Report
from ..systems.types import BandLike, DenseSystem, MatrixLike, SystemOrGain

Order: TypeAlias = int | np.integer | None
Orders: TypeAlias = Sequence[int] | NDArray[np.integer]
Method: TypeAlias = Literal["auto", "lmi", "paper"]
Side: TypeAlias = Literal["right", "left"]
PortForm: TypeAlias = Literal["impedance", "scattering"]
WithReport: TypeAlias = tuple[StateSpace, Report]
WithReports: TypeAlias = tuple[list[StateSpace], list[Report]]

Full = TypeVar("Full", bound=bool)


class _Basic(TypedDict, Generic[Full], total=False):
    tol: float | None
    full_output: Full


class BalredKeywords(_Basic[Full], total=False):
    band: BandLike | None
    output_weight: SystemOrGain | None
    input_weight: SystemOrGain | None
    relative: bool | float


class CoprimeKeywords(_Basic[Full], total=False):
    side: Side


class ModalKeywords(_Basic[Full], total=False):
    alpha: float | None
    band: BandLike | None
    match_dc: bool
    progress: bool | None


class _Search(BalredKeywords[Full], total=False):
    keep_feedthrough: bool
    match_dc: bool
    fastest: float | None
    time_limit: float | None
    progress: bool | None
    seed: int
    n_jobs: int


class PositiveKeywords(_Search[Full], total=False):
    init: DenseSystem | Literal["bt", "gbt"] | None
    norm: Literal["inf"] | float
    per_sample: bool
    solver: str


class _FromModel(_Search[Full], total=False):
    init: DenseSystem | None


class ControllerKeywords(_FromModel[Full], total=False):
    alpha: float | None
    nmeas: int | None
    ncon: int | None
    sign: float


class _Free(_FromModel[Full], total=False):
    dead_time: bool
    solver: str
    T0: MatrixLike | None
    parametric: bool
    time_varying: bool


class H2Keywords(_Free[Full], total=False):
    per_sample: bool


class HinfKeywords(_Free[Full], total=False):
    keep_delay: bool


class _Ports(_FromModel[Full], total=False):
    alpha: float | None
    norm: Literal["inf"] | float
    per_sample: bool


class IfniKeywords(_Ports[Full], total=False):
    solver: str


class PassiveKeywords(_Ports[Full], total=False):
    form: PortForm | None

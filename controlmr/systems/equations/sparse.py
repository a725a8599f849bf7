"""Large sparse systems: a pyMOR model, checked and held as SciPy's sparse matrices.

`from_pymor` makes a small model dense, and gives a `SparseSystem` for a large one. pyMOR is an
optional dependency, so it is imported only once one of its models is met.
"""

from __future__ import annotations

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import control
import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import maximum_flow

from ...numerics.descriptor.mass import dense, divided, is_invertible
from ...numerics.descriptor.parasitic import without_parasitic_poles
from ...numerics.descriptor.pencil import SINGULAR_PENCIL, ExplicitForm, explicit_form
from ...numerics.realization import Array, Realization
from ...numerics.running import process_wide
from ...numerics.warning import filtered, warn
from ...numerics.words import a_class
from ..build import build
from ..conversion.convert import as_system
from ..conversion.source import with_equations, with_source

DENSE_LIMIT = 4000
"""The most states of a dense model: time grows with their cube, and memory with their square."""
EXACT_LIMIT = 400
"""A pyMOR model with at most this many states is simply made dense."""

_DOUBTFUL = 1e-6  # of the peak gain: a mismatch after elimination that the user should hear of


def is_pymor(sys: Any) -> bool:
    """Return whether this is an object of pyMOR's, without importing pyMOR."""
    return any(kind.__module__.startswith("pymor.") for kind in type(sys).__mro__)


def require_pymor(feature: str) -> None:
    """Raise ImportError, with the name of the feature, if pyMOR is not installed."""
    try:
        import pymor  # noqa: F401
    except ImportError:
        raise ImportError(f"{feature} needs pyMOR: pip install 'controlmr[large]'") from None


@process_wide
@contextmanager
def _silent_log() -> Iterator[None]:
    """Raise the level of pyMOR's logger, which all threads share."""
    import pymor  # noqa: F401  (its import sets the level that is restored below)

    logger = logging.getLogger("pymor")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        logger.setLevel(level)


@contextmanager
def quiet_pymor() -> Iterator[None]:
    """Silence pyMOR's log and its solvers' warnings. Whatever it computes is measured after."""
    with _silent_log(), filtered(), np.errstate(all="ignore"):
        yield


def operator(matrix: Any) -> Any:
    """Return a matrix as a pyMOR operator, which keeps its factorisation between solves."""
    from pymor.operators.numpy import NumpyMatrixOperator

    return NumpyMatrixOperator(sparse.csc_matrix(matrix) if sparse.issparse(matrix) else matrix)


def lti_model(E: Any, A: Any, B: Array, C: Array, D: Array, dt: Any) -> Any:
    """Return the pyMOR model of E x' = A x + B u, y = C x + D u.

    Parameters
    ----------
    E, A : sparse matrix
        The pencil. All five matrices have been checked.
    B, C, D : ndarray
        The input, output and feedthrough matrices.
    dt : float, True or None
        The sample time. 0 and None stand for continuous time.
    """
    require_pymor("sparse=True")
    from pymor.models.iosys import LTIModel

    is_identity = not (E - sparse.eye_array(E.shape[0])).count_nonzero()
    return LTIModel(
        *map(operator, (A, B, C)),
        D=operator(D) if D.any() else None,
        E=None if is_identity else operator(E),
        sampling_time=float(dt or 0),
    )


def require_proper(found: ExplicitForm) -> Realization:
    """Return the model of an explicit form. Refuse it if it has derivatives of the input."""
    if found.polynomial:
        raise improper(len(found.polynomial), found.model.dt, "build it with sparse=True, and ")
    if found.mismatch > _DOUBTFUL:
        warn(
            "the algebraic equations are badly conditioned: after their elimination the response "
            f"differs from direct solves by {found.mismatch:.1g} of its peak"
        )
    return found.model


def improper(degree: int, dt: float, first: str = "") -> ValueError:
    """Return the error that refuses a model whose transfer matrix has a polynomial part.

    `degree` is that of the polynomial, and `first` is a step that the remedy must begin with.
    """
    if dt:
        return ValueError(
            f"the model is improper: its output depends on the input {degree} samples ahead. Delay "
            "the input by as many"
        )
    power = "s" if degree == 1 else f"s^{degree}"
    return ValueError(
        f"the model is improper: its gain grows like {power}, which no state-space model follows. "
        f"To reduce it over a finite band, {first}pass the reducer band=(0, highest frequency)"
    )


def _structural_rank(pattern: Any) -> int:
    """Return the greatest rank of any matrix with this pattern, by Dinic's maximum flow.

    SciPy's own matching takes minutes on some small meshes.
    """
    n = pattern.shape[0]
    ones = sparse.csr_array(np.ones((1, n)))
    edges = sparse.block_diag([ones, pattern.astype(bool), ones.T])
    graph = sparse.block_array([[None, edges], [sparse.csr_array((1, 1)), None]], dtype=np.int32)
    return int(maximum_flow(graph.tocsr(), 0, 2 * n + 1).flow_value)


def require_regular(E: Any, A: Any) -> None:
    """Refuse a pencil sE - A that is singular by its pattern, or at scattered values of s."""
    pattern = sparse.csr_array(abs(E) + abs(A))
    pattern.eliminate_zeros()
    if _structural_rank(pattern) < pattern.shape[0]:
        raise ValueError(SINGULAR_PENCIL)
    if is_invertible(E):
        return
    rate = abs(A).max() / (abs(E).max() or 1.0) or 1.0
    if not any(is_invertible(0.7391 * 10.0**k * rate * E - A) for k in (0, -3, 3, -6, 6, -10)):
        raise ValueError(SINGULAR_PENCIL)


@dataclass(frozen=True, eq=False)
class SparseSystem:
    """The system E x' = A x + sum Ad_i x(t - d_i) + B u, y = C x + D u, with sparse matrices.

    It also has the few attributes of a StateSpace that are needed to check a reducer's arguments.

    Attributes
    ----------
    E, A : sparse matrix
        The pencil.
    Ad, delays : tuple
        The sparse matrices of the delayed states, and the delays d_i in seconds.
    B, C, D : ndarray
        The input, output and feedthrough matrices, which are dense.
    dt : float
        The sample time, or 0 in continuous time.
    source : pyMOR model
        The model as the user passed it.
    ratio : float
        The modal damping ratio of a structure, which A does not hold.
    """

    E: Any
    A: Any
    Ad: tuple[Any, ...]
    delays: tuple[float, ...]
    B: Array
    C: Array
    D: Array
    dt: float
    source: Any
    ratio: float = 0.0

    @cached_property
    def algebraic(self) -> bool:
        """Whether E is singular."""
        return not is_invertible(self.E)

    @cached_property
    def second_order(self) -> tuple[Any, Any, Any] | None:
        """M, D and K of M q'' + D q' + K q = B u, if the states are (q, q')."""
        n = self.nstates // 2
        if self.dt or self.delays or self.nstates % 2 or self.B[:n].any():
            return None
        wrong = (
            self.E[:n] - sparse.eye_array(n, 2 * n),
            self.A[:n] - sparse.eye_array(n, 2 * n, k=n),
            self.E[n:, :n],
        )
        if any(block.count_nonzero() for block in wrong):
            return None
        return self.E[n:, n:], -self.A[n:, n:], -self.A[n:, :n]

    @property
    def fastest_rate(self) -> float:
        """About the modulus of the fastest pole: the largest ratio of a row of A to that of E."""
        masses, rates = abs(self.E).sum(axis=1), sum(map(abs, self.Ad), abs(self.A)).sum(axis=1)
        return float((rates[masses > 0] / masses[masses > 0]).max(initial=0.0))

    @property
    def nstates(self) -> int:
        return self.A.shape[0]

    @property
    def ninputs(self) -> int:
        return self.D.shape[1]

    @property
    def noutputs(self) -> int:
        return self.D.shape[0]

    @cached_property
    def frame(self) -> Realization:
        """The system without its states: its feedthrough, time base and delays."""
        return self.project(np.zeros((self.nstates, 0)))[1]

    def pencil(self, omega: float) -> Any:
        """Return sE - A - sum Ad_i exp(-s d_i) at s = jw, or zE - A at z = exp(jw dt)."""
        return self.pencil_at(self.frame.points(omega).item())

    def pencil_at(self, point: complex) -> Any:
        """Return that matrix at any s or z. At a real one it is real, and cheaper to factor."""
        if self.ratio:
            raise ValueError(
                "sys has a modal damping ratio, so it has no sparse matrices for this method: use "
                "modal_reduce or hinf_reduce, or build it with Rayleigh's pair"
            )
        point = point if point.imag else point.real
        pencil = point * self.E - self.A
        for Ad, delay in zip(self.Ad, self.delays, strict=True):
            pencil = pencil - np.exp(-point * delay) * Ad
        return pencil

    def response(self, omega: Array) -> Array:
        """Return the frequency response, with shape (len(omega), p, m), by a sparse LU a sample."""
        values = np.tile(self.D.astype(complex), (len(omega), 1, 1))
        for k in np.flatnonzero(np.isfinite(omega)):
            values[k] += self.C @ solve(operator(self.pencil(omega[k])), self.B)
        return values

    def project(self, basis: Any = None) -> tuple[Array, Realization]:
        """Return V'E V and the rest of the projection on a `basis` V, by default V = I."""
        V = sparse.eye_array(self.nstates) if basis is None else basis
        E, A, *Ad = (dense(V.T @ (matrix @ V)) for matrix in (self.E, self.A, *self.Ad))
        B, C = V.T @ self.B, self.C @ V
        return E, Realization(A, B, C, self.D, self.dt, tuple(Ad), (0 * C,) * len(Ad), self.delays)

    def to_dense(self) -> control.StateSpace:
        """Return the same system with dense matrices. It must be proper, and have no `ratio`."""
        if self.delays:
            return self.build(divided(*self.project()))
        found = explicit_form(*(equations := self.project()))
        return with_equations(self.build(require_proper(found)), *equations, found)

    def build(self, model: Realization) -> control.StateSpace:
        """Return a small model as a system for the user, with this one's size and time base."""
        return build(model, control.ss([], [], [], self.D, self.dt or 0))


def solve(pencil: Any, sides: Array, adjoint: bool = False) -> Array:
    """Solve with a pyMOR operator, which keeps its factorisation for as long as it lives.

    Its LU is ordered for any row exchanges. `SparseSolver` counts on pivots on the diagonal, and
    fills in badly where constraint equations leave zeros there.
    """
    from pymor.core.exceptions import InversionError

    try:
        apply = pencil.apply_inverse_adjoint if adjoint else pencil.apply_inverse
        return apply(pencil.range.from_numpy(sides)).to_numpy()
    except InversionError as error:
        raise np.linalg.LinAlgError(str(error)) from None


def system_or_sparse(sys: Any, name: str = "sys") -> Any:
    """Check any system, and return a StateSpace, or for a large pyMOR model a `SparseSystem`."""
    return from_pymor(sys) if is_pymor(sys) else as_system(sys, name)


def from_pymor(model: Any) -> SparseSystem | control.StateSpace:
    """Check a pyMOR model, and return it as a `SparseSystem`, or if it is small as a StateSpace.

    A small one stays sparse if it is improper, since only a first stage in a band can approximate
    that.
    """
    from pymor.models.iosys import LinearDelayModel, LTIModel

    if not isinstance(model, LTIModel | LinearDelayModel):
        remedy = "pass sys.to_lti()" if hasattr(model, "to_lti") else "pass one of those"
        raise TypeError(
            f"sys is a pyMOR {type(model).__name__}, not an LTIModel or LinearDelayModel: {remedy}"
        )
    if model.parametric:
        raise ValueError(
            f"sys depends on the parameters {', '.join(model.parameters)}: fix their values, as in "
            "sys.with_(A=sys.A.assemble(mu))"
        )
    delays = tuple(float(delay) for delay in getattr(model, "tau", ()))
    if delays and model.sampling_time:
        raise ValueError(
            "sys is a LinearDelayModel with a sample time, whose delays pyMOR does not count in "
            "samples: pass a DelayStateSpace"
        )
    if not (model.dim_input and model.dim_output):
        raise ValueError("sys has no inputs or no outputs: give it at least one of each")
    E, B, C, D = (_matrix(getattr(model, name), name) for name in "EBCD")
    A, ratio = _matrix(getattr(model.A, "undamped", model.A), "A"), getattr(model.A, "ratio", 0.0)
    Ad = tuple(_matrix(term, "Ad") for term in getattr(model, "Ad", ()))
    B, C, D = dense(B), dense(C), dense(D)
    sys = SparseSystem(E, A, Ad, delays, B, C, D, model.sampling_time, model, ratio)
    if delays and sys.algebraic:
        raise ValueError(
            "sys.E is singular and sys has delays, which may make it a neutral system: eliminate "
            "its algebraic equations first"
        )
    if sys.nstates > EXACT_LIMIT or ratio:
        return sys
    if delays:
        return sys.to_dense()
    equations = sys.project()
    found = without_parasitic_poles(*equations, explicit_form(*equations))
    if found.polynomial:
        return sys
    result = with_equations(sys.build(require_proper(found)), *equations, found)
    made_from = getattr(model, "_made_from", None)  # the unrounded matrices of `second_order`
    return with_source(result, *made_from) if made_from else result


def _matrix(term: Any, name: str) -> Any:
    """Return the sparse matrix of a pyMOR operator, which is the model's attribute `name`."""
    from pymor.algorithms.to_matrix import to_matrix
    from pymor.core.exceptions import NoMatchingRuleError

    try:
        with quiet_pymor():
            return real_sparse(to_matrix(term, "csc"), f"sys.{name}")
    except (NoMatchingRuleError, NotImplementedError):
        raise TypeError(
            f"sys.{name} is {a_class(term)}, which has no matrix: build sys from NumPy or "
            "SciPy matrices, with LTIModel.from_matrices"
        ) from None


def real_sparse(matrix: Any, name: str) -> Any:
    """Return a real copy of a sparse matrix in CSC format. Refuse complex or non-finite entries."""
    matrix = sparse.csc_array(matrix if matrix.ndim == 2 else matrix.reshape(1, -1))
    if matrix.data.imag.any():
        raise ValueError(f"{name} is complex: pass a real realisation of the system")
    if not np.isfinite(matrix.data).all():
        raise ValueError(f"{name} holds NaN or inf: every entry must be finite")
    return matrix.real.astype(float)

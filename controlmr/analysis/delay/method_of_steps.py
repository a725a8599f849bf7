"""Time responses of a delay system, by the method of steps with an exponential integrator.

The state equation is written as x' = A x + B v(t) + sum of F_i g(t - d_i), where g = G x is the
part of the state that is fed back through a delay, and v holds the inputs with their dead times.
Over one step, the delayed signals are taken from the stored past and replaced by the cubic through
their values at four Gauss nodes. The equation is then solved exactly, by a matrix exponential, so
stiffness does not limit the step. The only error is that of the cubics, and a step is halved until
it meets `_TOLERANCE`. Without terms Ad the result is exact.

A step may be much longer than a delay. It then reads its own values of g, and solves a linear
system for them. The error is controlled, not bounded.
"""

from __future__ import annotations

from itertools import combinations_with_replacement, pairwise

import numpy as np
from scipy.linalg import expm

from ...numerics.delay.rational import shared_line
from ...numerics.frequency.grids import gauss_legendre
from ...numerics.realization import Array, Realization, pack
from ...numerics.statespace.scaling import equilibrate

MOST_STEPS = 300_000  # above this many short steps, the simulation is refused
_TOLERANCE = 1e-7  # the error of a cubic, relative to the present or the mean size of its signal
_INSTANT = 1e-12  # times that differ by less than this fraction of the horizon are the same

# Positions within a step, as fractions of its length.
_STORED_NODES = np.linspace(0, 1, 4)  # where g is stored
_GAUSS_NODES, _WEIGHTS = gauss_legendre(4)  # where the delayed g is read
_CHECK_NODES = np.array([1e-3, 1 - 1e-3])  # where the cubic through those readings is checked
# These matrices turn the values at four nodes into the coefficients of the cubic.
_FROM_STORED_NODES, _FROM_GAUSS_NODES = (
    np.linalg.inv(np.vander(at, increasing=True)) for at in (_STORED_NODES, _GAUSS_NODES)
)


def _powers(fractions: Array) -> Array:
    """Return 1, t, t^2 and t^3 at each fraction t of a step."""
    return fractions[..., None] ** np.arange(4)


def _integrals(fractions: Array) -> Array:
    """Return the integrals of 1, t, t^2 and t^3 from 0 to each fraction of a step."""
    return fractions[..., None] ** np.arange(1, 5) / np.arange(1, 5)


_WHOLE = _integrals(np.array(1.0))
_TO_MIDDLE = _powers(np.array(0.5)) @ _FROM_STORED_NODES
_TO_CHECK_NODES = _powers(_CHECK_NODES) @ _FROM_GAUSS_NODES


def simulate(
    model: Realization, times: Array, inputs: Array, past: Array, impulses: Array
) -> tuple[Array, Array]:
    """Compute the states and outputs of a system with constant delays at the given times.

    Parameters
    ----------
    model : Realization
        The system, continuous or discrete.
    times : ndarray
        Increasing times, which in discrete time are whole samples apart.
    inputs : ndarray, shape (m, traces, times)
        The inputs, which are linear between the times and zero before the first.
    past : ndarray, shape (n, traces)
        The states at the first time and at all earlier ones.
    impulses : ndarray, shape (m, traces)
        In continuous time, the areas of impulses at the first time.

    Returns
    -------
    states, outputs : ndarray
        Their shapes are (n, traces, times) and (p, traces, times).
    """
    model = model.merged()
    if model.discrete:
        return _recursion(model, times, inputs, past)
    scale = equilibrate(model)
    model, times, past = model.scale_states(scale), times - times[0], past / scale[:, None]
    parts = model.parts
    mesh, instant = _mesh(model, times, inputs), _INSTANT * times[-1]

    def input_at(when: Array) -> Array:
        values = np.apply_along_axis(lambda u: np.interp(when, times, u), -1, inputs)
        return values * (when >= -instant)

    # Between two points of the mesh the inputs are linear, so two samples give them.
    entering = [(d, part.B) for d, part in parts if not d or part.B.any()]
    inner = (mesh[:-1, None] + np.diff(mesh)[:, None] * np.array([0.25, 0.75])).ravel()
    samples = np.concatenate([input_at(inner - d) for d, _ in entering])
    samples = np.moveaxis(samples, -1, 0).reshape(len(mesh) - 1, 2, *samples.shape[:2])
    jumps = np.zeros((len(mesh) + 1, *past.shape))
    for d, B in entering:
        jumps[np.searchsorted(mesh, d - instant)] += B @ impulses
    solver = _StepSolver(model, np.hstack([B for _, B in entering]), past, times[-1])
    states = [past + jumps[0]]
    for k, (begin, end) in enumerate(pairwise(mesh)):
        states.append(solver.advance(states[-1], begin, end, samples[k]) + jumps[k + 1])
    known = np.stack([past, *states], axis=-1)

    def state_at(when: Array) -> Array:
        return known[..., np.searchsorted(mesh, when + instant, side="right")]

    outputs = sum(
        np.tensordot(part.C, state_at(times - d), 1) + np.tensordot(part.D, input_at(times - d), 1)
        for d, part in parts
    )
    return scale[:, None, None] * state_at(times), np.asarray(outputs)


def _mesh(model: Realization, times: Array, inputs: Array) -> Array:
    """Return the times at which a step must end.

    They are the times at which the states are needed, and those at which a low derivative can jump:
    the start and the corners of the input, each shifted by sums of delays.
    """
    fed_back, entering, leaving = (
        [d for d, M in zip(model.delays, matrices, strict=False) if M.any()]
        for matrices in (model.Ad, model.Bd, model.Cd)
    )
    depth = 4 if len(fed_back) < 4 else 2
    delay_sums = [
        sum(c) for k in range(depth + 1) for c in combinations_with_replacement(fed_back, k)
    ]
    input_corners = times[1:-1][np.diff(np.diff(inputs) / np.diff(times)).any(axis=(0, 1))]
    breakpoints = np.append(delay_sums, np.add.outer(input_corners, [0.0, *fed_back]))
    points = np.append(
        np.add.outer(breakpoints, [0.0, *entering]), times[:, None] - [0.0, *leaving]
    )
    points = np.unique(points.clip(0, times[-1]))
    return points[np.diff(points, prepend=-np.inf) > _INSTANT * times[-1]]


class _History:
    """The past of the signal g: for each step its cubic, and the integral of g up to its start."""

    def __init__(self, past: Array, longest: float) -> None:
        self.count, self.total, self.area = 0, 0 * past, 0 * past
        self.steps, self.cubics = np.zeros((1, 2)), np.zeros((1, 5, *past.shape))
        self.add(-longest, longest, np.array([past] * 4))
        self.area = 0 * past  # the integral of the magnitude, from time 0

    def add(self, begin: float, length: float, stored: Array) -> None:
        """Append a step, given the values of g at its `_STORED_NODES`."""
        if self.count == len(self.steps):
            self.steps, self.cubics = (np.concatenate([M, M]) for M in (self.steps, self.cubics))
        self.steps[self.count] = begin, length
        cubic = np.einsum("kl,lrt->krt", _FROM_STORED_NODES, stored)
        self.cubics[self.count, :4], self.cubics[self.count, 4] = cubic, self.total
        added = length * np.einsum("k,krt->rt", _WHOLE, cubic)
        self.count += 1
        self.total, self.area = self.total + added, self.area + abs(added)

    def at(self, times: Array) -> tuple[Array, Array]:
        """Return g and its integral at these times. A time after the last step is its end."""
        k = np.searchsorted(self.steps[1 : self.count, 0], times, side="right")
        lengths, cubics = self.steps[k, 1], self.cubics[k]
        fractions = np.minimum((times - self.steps[k, 0]) / lengths, 1.0)
        weights = np.array([_powers(fractions), lengths[..., None] * _integrals(fractions)])
        values, integrals = np.einsum("aqik,qikrt->aqirt", weights, cubics[:, :, :4])
        return values, integrals + cubics[:, :, 4]


class _StepSolver:
    """Integrates x' = A x + B v + sum of F_i G x(t - d_i), for inputs v that are linear in time."""

    def __init__(self, model: Realization, B: Array, past: Array, horizon: float) -> None:
        loop = model.mapped(B=np.zeros_like, C=np.zeros_like, D=np.zeros_like).merged()
        F, G = shared_line(loop) if loop.delays else (B[:, :0], model.A[:0])
        self.A, self.G, self.delays = model.A, G, np.array(loop.delays)
        # If [B F] has more columns than rows, applying it first makes the exponential smaller.
        self.drive = np.hstack([B, F[: model.n]])
        self.inside = self.drive if self.drive.shape[1] <= model.n else np.eye(model.n)
        self.feedback = np.linalg.norm(F)
        self.history = _History(G @ past, self.delays.max(initial=0.0) or 1.0)
        self.horizon, self.length, self.work = horizon, horizon, 0
        self._maps: dict[float, tuple[Array, Array]] = {}

    def advance(self, state: Array, begin: float, end: float, inputs: Array) -> Array:
        """Return the state at `end`, by steps that are halved or doubled to meet the tolerance.

        `inputs` has the values of v a quarter and three quarters of the way from `begin` to `end`.
        """
        pieces, done = 2 ** int(np.ceil(np.log2(max((end - begin) / self.length, 1.0)))), 0
        slope = 2 * (inputs[1] - inputs[0])
        while done < pieces:
            length = (end - begin) / pieces
            now = begin + done * length
            read = inputs[0] + ((done + _GAUSS_NODES) / pieces - 0.25)[:, None, None] * slope
            later, stored, error = self._step(state, now, length, read)
            if error > 1 and length > _INSTANT * self.horizon:
                pieces, done, self.length = 2 * pieces, 2 * done, length / 2
                continue
            self.history.add(now, length, stored)
            self._count(now)
            state, done = later, done + 1
            if error < 1 / 20:  # twice the length has 16 times the error
                self.length = max(self.length, 2.001 * length)
                if done % 2 == 0:
                    pieces, done = pieces // 2, done // 2
        return state

    def _count(self, now: float) -> None:
        """Count a short step. Raise at the limit, or earlier if the pace would far exceed it."""
        self.work += self.length < self.horizon / MOST_STEPS
        is_far_behind = self.work > MOST_STEPS / 30 and now < self.horizon / 1000
        if is_far_behind or self.work > MOST_STEPS:
            raise ValueError(
                f"this response needs more than {MOST_STEPS} steps, since a delay feeds back an "
                "oscillation that is very fast for so long a time: shorten timepts, or simulate "
                ".pade(n)"
            )

    def _step(
        self, state: Array, now: float, length: float, inputs: Array
    ) -> tuple[Array, Array, float]:
        """Try one step. Return the next state, g at the stored nodes, and error / tolerance.

        The error is the largest of three: that of the stored cubic at the middle of the step, that
        of the cubics through the delayed readings, and the part of the integral of g that they
        miss.
        """
        (n, traces), r = state.shape, len(self.G)
        length = float(f"{length:.10e}")
        offsets = (
            length * np.concatenate([_GAUSS_NODES, _CHECK_NODES, [0, 1]])[:, None] - self.delays
        )
        past, integrals = self.history.at(now + offsets)
        offsets, past = offsets[:6], past[:6] * (offsets[:6] < 0)[..., None, None]
        known = np.concatenate([inputs, past[:4].reshape(4, -1, traces)], axis=1)
        step, inner = self._map(length, offsets)
        found = step @ np.vstack([state, *known])
        later, signals = found[:n], found[n:].reshape(5, r, traces)
        if not r:
            return later, signals[:4], 0.0
        stored, middle = signals[:4], signals[4]
        past += np.einsum("qil,lrt->qirt", inner, stored)
        interpolation_error = np.abs(
            np.einsum("cq,qirt->cirt", _TO_CHECK_NODES, past[:4]) - past[4:]
        )
        errors = np.maximum(
            np.abs(np.einsum("l,lrt->rt", _TO_MIDDLE, stored) - middle),
            interpolation_error.max(axis=(0, 1)) * min(1.0, length * self.feedback),
        )
        # A pulse may be so short that every reading misses it, but the integral does not.
        own = length * _integrals((1 - self.delays / length).clip(min=0)) @ _FROM_STORED_NODES
        read = length * np.einsum("q,qirt->irt", _WEIGHTS, past[:4])
        missed = integrals[7] - integrals[6] + np.einsum("il,lrt->irt", own, stored) - read
        errors = np.maximum(errors, np.abs(missed).max(axis=0) / (now + length))
        sizes = np.maximum(np.abs(stored).max(axis=0), np.abs(past).max(axis=(0, 1)))
        sizes = np.maximum(sizes, self.history.area / (now + length))
        # A signal that is only beginning to move is measured against the states.
        sizes = np.maximum(sizes, 1e-3 * np.abs(later).max(axis=0)) + 1e-300
        return later, stored, float(np.nan_to_num((errors / sizes).max(), posinf=0)) / _TOLERANCE

    def _map(self, length: float, offsets: Array) -> tuple[Array, Array]:
        """Return the two matrices of a step of this length, which are cached.

        The first maps the state and the known readings to the next state, and to g at the four
        stored nodes and the middle. The second has the weights of the stored nodes in each reading
        that falls inside the step itself. `offsets` has the times of the readings, from the step's
        start.
        """
        if length not in self._maps:
            (n, width), r = self.inside.shape, len(self.G)
            generator = np.zeros((n + 4 * width,) * 2)
            generator[:n, : n + width] = length * np.hstack([self.A, self.inside])
            generator[n:, n:] = np.kron(np.diag([1.0, 2, 3], 1), np.eye(width))
            sixth, rows = expm(generator / 6), [np.eye(n, len(generator))]
            for _ in range(6):
                rows.append(rows[-1] @ sixth)
            step = np.vstack([rows[6], *(self.G @ rows[k] for k in (0, 2, 4, 6, 3))])
            outside = np.eye(width) if self.inside is self.drive else self.drive
            driven = step[:, n:] @ np.kron(_FROM_GAUSS_NODES, outside)
            step = np.hstack([step[:, :n], driven])
            inner = _powers(offsets / length) @ _FROM_STORED_NODES * (offsets >= 0)[..., None]
            if inner.any() and r:
                count = len(self.delays)
                through = driven.reshape(len(step), 4, -1)[..., -count * r :]
                own = np.einsum("aqir,qil->alr", through.reshape(-1, 4, count, r), inner[:4])
                own, stored = own.reshape(-1, 4 * r), slice(n, n + 4 * r)
                step += own @ np.linalg.solve(np.eye(4 * r) - own[stored], step[stored])
            if len(self._maps) * step.size > 5e7:
                self._maps.clear()
            self._maps[length] = step, inner
        return self._maps[length]


def _recursion(model: Realization, times: Array, inputs: Array, past: Array) -> tuple[Array, Array]:
    """Return the result of `simulate` in discrete time, by running the difference equation."""
    samples = np.rint((times - times[0]) / model.dt).astype(int)
    every = np.arange(samples[-1] + 1)
    u = np.apply_along_axis(lambda values: np.interp(every, samples, values), -1, inputs)
    K = np.hstack([pack(part) for part in (model.undelayed, *model.terms)])
    before, lags = np.vstack([past, 0 * u[..., 0]]), [0, *map(int, model.delays)]
    state, signals, outputs = past, [], []
    for k in every:
        signals.append(np.vstack([state, u[..., k]]))
        found = K @ np.vstack([signals[k - d] if k >= d else before for d in lags])
        state = found[: model.n]
        outputs.append(found[model.n :])
    states = np.stack(signals, axis=-1)[: model.n]
    return states[..., samples], np.stack(outputs, axis=-1)[..., samples]

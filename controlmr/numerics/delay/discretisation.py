"""Exact sampling, with a zero-order hold, of a system whose delays lie on no loop.

The system is first written as dead times round a rational core. A dead time of l + f samples, with
l whole and 0 <= f < 1, then gives the modified z-transform

    x[k+1] = Phi(T) x[k] + Gamma((1 - f) T) u[k-l] + (Gamma(T) - Gamma((1 - f) T)) u[k-l-1],

where T is the sample time, Phi(t) = exp(A t), and Gamma(t) is the integral of Phi B from 0 to t.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import expm

from ..realization import SAME_DELAY, Array, Realization
from ..statespace.scaling import equilibrate
from .dead_time import DeadTimes, connected, factor_dead_time

# A number of samples that is this near to a whole one, as 0.3 / 0.1 is, counts as whole.
_WHOLE = 1e-9


@dataclass(frozen=True, eq=False)
class DelayedChannels:
    """The system `read` diag(exp(-s outputs)) `core` diag(exp(-s inputs)) `feed`."""

    core: Realization
    times: DeadTimes
    read: Array
    feed: Array

    def around(self, core: Realization, times: DeadTimes) -> Realization:
        """Return the system that has this `core` and these `times` between `read` and `feed`."""
        return times.around(core).between(self.read, self.feed).merged()


def delayed_channels(model: Realization) -> DelayedChannels:
    """Write a system whose delays lie on no loop as dead times round a rational core.

    An input or output that has several dead times is repeated in the core, once for each.
    """
    if factors := factor_dead_time(model):
        return DelayedChannels(*factors, np.eye(model.p), np.eye(model.m))
    model = _without_state_delay(model.merged())
    parts, delays = (model.undelayed, *model.terms), np.array([0.0, *model.delays])
    feed, read = np.tile(np.eye(model.m), (len(parts), 1)), np.tile(np.eye(model.p), len(parts))
    B, C = np.hstack([part.B for part in parts]), np.vstack([part.C for part in parts])
    direct = np.hstack([part.D for part in parts])
    inputs = B.any(axis=0) | direct.any(axis=0)
    outputs = C.any(axis=1) | (np.arange(len(C)) < model.p)
    D = np.eye(outputs.sum(), model.p) @ direct[:, inputs]
    times = DeadTimes(delays.repeat(model.m)[inputs], delays.repeat(model.p)[outputs])
    core = Realization(model.A, B[:, inputs], C[outputs], D)
    return DelayedChannels(core, times, read[:, outputs], feed[inputs])


def _without_state_delay(model: Realization) -> Realization:
    """Return a system with the same response and every Ad zero. No Ad may lie on a loop.

    The state x(t) is then a finite sum of terms x_k(t - lag_k), where x_k is the part that has
    passed delays with the total lag_k. A state that is reached after several different totals is
    repeated, and the lags move to the outputs.
    """
    links = [(delay, part.A) for delay, part in model.parts]
    reached, lags = [np.any([model.B, *model.Bd], axis=(0, 2))], [0.0]
    blocks: dict[tuple[int, int], Array] = {}
    waiting = {0}
    while waiting:
        k = waiting.pop()
        for delay, A in links:
            if not (driven := A[:, reached[k]].any(axis=1)).any():
                continue
            same = np.flatnonzero(np.isclose(lags, lags[k] + delay, SAME_DELAY, 0))
            if (j := int(np.append(same, len(lags))[0])) == len(lags):
                lags.append(lags[k] + delay)
                reached.append(np.zeros(model.n, bool))
            blocks[j, k] = A
            if (driven & ~reached[j]).any():
                reached[j] = reached[j] | driven
                waiting.add(j)
    count, zero = range(len(lags)), np.zeros_like(model.A)
    A = np.block(
        [[blocks.get((j, k), zero)[reached[j]][:, reached[k]] for k in count] for j in count]
    )
    copies = np.hstack([np.eye(model.n)[:, states] for states in reached])
    copy = np.repeat(count, np.sum(reached, axis=1))
    none = Realization(0 * A, 0 * copies.T @ model.B, 0 * model.C @ copies, 0 * model.D)
    terms, delays = [], []
    for delay, part in model.parts:
        terms.append(replace(none, B=(copies * (copy == 0)).T @ part.B, D=part.D))
        terms += [replace(none, C=part.C @ copies * (copy == k)) for k in count]
        delays += [delay, *(delay + lag for lag in lags)]
    return connected(replace(none, A=A).with_terms(terms, delays).merged())


def in_samples(times: DeadTimes, dt: float) -> DeadTimes:
    """Return the dead times in samples of length `dt`.

    If every input and output has a fraction of a sample, the part that the outputs share is moved
    to the inputs, which saves states.
    """

    def rounded_if_whole(samples: Array) -> Array:
        return np.where(np.abs(samples - samples.round()) < _WHOLE, samples.round(), samples)

    inputs, outputs = rounded_if_whole(times.inputs / dt), rounded_if_whole(times.outputs / dt)
    shared = (outputs % 1).min() if (inputs % 1).all() else 0.0
    return DeadTimes(rounded_if_whole(inputs + shared), rounded_if_whole(outputs - shared))


def zero_order_hold(core: Realization, fractions: DeadTimes, dt: float) -> Realization:
    """Sample a plain system that has dead times shorter than one sample, exactly.

    `fractions` has the dead times in samples. Each input and each output that has one gets a state,
    which holds its value for one sample.
    """
    n, m, p, scale = core.n, core.m, core.p, equilibrate(core)
    scaled = core.scale_states(scale)
    generator = np.pad(np.hstack([scaled.A, scaled.B]), ((0, m), (0, 0))) * dt
    late_inputs, late_outputs = np.eye(m)[fractions.inputs > 0], np.eye(p)[fractions.outputs > 0]

    def after(share: float) -> Array:
        """Return [x; u] at this fraction of the sample, as a matrix on [x[k]; u[k-1]; u[k]].

        u[k-1] has only the inputs with a dead time.
        """
        whole, present = expm(share * generator), np.zeros((n + m, m))
        for fraction in np.unique(fractions.inputs[fractions.inputs <= share + _WHOLE]):
            arrived = fractions.inputs == fraction
            present[:, arrived] = expm(max(share - fraction, 0) * generator)[:, n:][:, arrived]
        rows = np.hstack([whole[:, :n] / scale, (whole[:, n:] - present) @ late_inputs.T, present])
        return np.append(scale, np.ones(m))[:, None] * rows

    # An output with the dead time f is read at the fraction 1 - f of the previous sample.
    shares, k = (1 - fractions.outputs) % 1, n + len(late_inputs)
    outputs = np.zeros((p, k + m))
    for share in np.unique(shares):
        outputs[shares == share] = np.hstack([core.C, core.D])[shares == share] @ after(share)
    held = np.hstack([np.zeros((len(late_inputs), k)), late_inputs])
    following = np.vstack([after(1.0)[:n], held, late_outputs @ outputs])
    prompt = outputs * (fractions.outputs == 0)[:, None]
    A = np.pad(following[:, :k], ((0, 0), (0, len(late_outputs))))
    C = np.hstack([prompt[:, :k], late_outputs.T])
    return Realization(A, following[:, k:], C, prompt[:, k:], dt)

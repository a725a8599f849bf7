"""Rational models that stand for the samples, to give starts. Nothing guaranteed rests on them.

The most accurate vector fit is often a poor surrogate for a model of lower order. It can have a
great gain where there are no samples, and a reduction then spends its states on that. So for each
order a few fits are tried, each as it is and with its gain limited outside the samples. The one
whose balanced truncation has the least error at the samples is chosen.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d

from ...analysis.plain import is_stable
from ...numerics.balancing.truncation import hankel_approximant
from ...numerics.delay.dead_time import DeadTimes
from ...numerics.frequency.response import FrequencyResponse, gains
from ...numerics.realization import Array, Realization
from ..dead_time.response import axis_points, by_entry, delay_factors_at
from ..decomposition import BalancedDecomposition
from .dead_time import dead_time_of
from .envelope import Envelope, Gaps
from .measure import SampledMeasure
from .vector_fitting import Fractions, VectorFitting, white_part

HEADROOM = 1.5
"""Times the greatest gain of the samples: what a model may reach where there are none."""

_NEIGHBOURS = 5  # samples whose misfits tell the local noise
_SMALL = 120  # states up to which a fit is quick to balance
_TINY = 24  # states up to which several fits with the model's own number of poles are tried
_FINER = (0.8, 0.25)  # of the best truncation's error: the residuals of the fits to try next
_DOUBTFUL = 2.0  # the factor by which a coarser fit must lower the error to be chosen
_WILD = 4.0  # the same for a fit whose gain outside the samples is above the headroom
_POOR = 0.03  # of the samples: a greater residual that is not noise calls for an explanation
_TEST_POLES = 12, 42  # the fewest and the most poles of the fit that may be unstable
_FAR_BETTER = 4.0  # times: more than a few poles gain by their freedom alone
_FALLEN = 0.3  # of the gain: what is left at the end of a roll-off
_NOISE = 3.0  # times the residual: a smaller feedthrough is not known to differ from zero
_KNOWN = 1e4  # times the residual: a greater one is known, however little it adds


class _Trial(NamedTuple):
    """A vector fit and its truncation, whose weighted RMS error, with any handicap, is `score`."""

    score: float
    fit: Fractions
    truncation: Realization
    is_wild: bool


class RationalSurrogate:
    """Vector fits of the samples, after a guess of their dead `times` has been divided out.

    Parameters
    ----------
    values : ndarray
        The samples that count, at `measure.omega`.
    all_values : ndarray
        All samples, also those outside the band.
    measure : SampledMeasure
    is_proper : bool
        Whether the fits are strictly proper.
    dead_time : bool
        Whether each input has a dead time. If not, `times` are 0.
    deadline : float
        A value of `time.time()`, after which only quick fits are made.
    """

    def __init__(
        self,
        values: Array,
        all_values: Array,
        measure: SampledMeasure,
        is_proper: bool,
        dead_time: bool,
        deadline: float,
    ) -> None:
        self.values, self.all_values, self.measure = values, all_values, measure
        self.is_proper, self.gaps = is_proper, Gaps(measure.omega, measure.linked, measure.dt)
        (_, p, m), omega = values.shape, measure.omega
        lags = [
            dead_time_of(omega, values[:, :, [j]], measure.sizes, measure.dt) if dead_time else 0.0
            for j in range(m)
        ]
        self.times, self.peak = DeadTimes(np.array(lags), np.zeros(p)), gains(all_values).max()
        advanced = values / self._turns(omega)
        weights = _separated(measure, p, m)
        self.new_fitting = partial(VectorFitting, self.gaps, advanced, *weights, not is_proper)
        self.fitting = self.new_fitting(deadline=deadline)
        self._decompositions: dict[Fractions, BalancedDecomposition] = {}
        self._trials: dict[int, list[_Trial]] = {}
        self._near: dict[int, list[Fractions]] = {}

    def _turns(self, omega: Array) -> Array:
        dt = self.measure.dt
        return delay_factors_at(axis_points(omega, dt), by_entry(self.times), dt)

    @property
    def best(self) -> Fractions:
        """The most accurate fit that does not just follow the noise."""
        return self.fitting.ladder[-1]

    def decomposition(self, fit: Fractions) -> BalancedDecomposition:
        """Return a fit as a state-space model that is ready to be reduced."""
        if fit not in self._decompositions:
            measure, model = replace(self.measure, band=self.gaps.span), self.fitting.realised(fit)
            self._decompositions[fit] = BalancedDecomposition(model, None, measure, exact=False)
        return self._decompositions[fit]

    def trials(self, order: int) -> list[_Trial]:
        """Return the fits that were tried for this order, the best first.

        The first fit to be tried is the last one that is small. Each next one is the first whose
        own residual lies well below the best error so far, since a finer fit cannot gain much.
        """
        if order in self._trials:
            return self._trials[order]
        fitting, ladder, small = self.fitting, self.fitting.ladder, max(_SMALL, order)
        first = next(k for k in range(len(ladder))[::-1] if fitting.states(ladder[k]) <= small)
        trials: list[_Trial] = []
        waiting, tried = {first}, set()
        while waiting and not (trials and fitting.is_late(ladder[min(waiting)].count)):
            tried.add(k := min(waiting))
            tamed = fitting.tamed(ladder[k], self.peak)
            is_close = tamed.residual < _DOUBTFUL * ladder[k].residual
            for fit in [tamed] if is_close or tamed is ladder[k] else [tamed, ladder[k]]:
                trials.append(self._trial(fit, order, _DOUBTFUL if k < first else 1.0))
            least = min(trial.score for trial in trials)
            residuals = np.array([fit.residual for fit in ladder[:-1]] + [0.0])
            waiting = {int(np.argmax(residuals <= share * least)) for share in _FINER} - tried
        self._trials[order] = sorted(trials, key=lambda trial: trial.score)
        return self._trials[order]

    def _trial(self, fit: Fractions, order: int, handicap: float) -> _Trial:
        whole = self.decomposition(fit)
        model = (whole.limited if self.measure.is_weighted else whole.balanced).truncate(order)
        is_wild = self.fitting.peak_outside(fit) > HEADROOM * self.peak
        score = handicap * self.fitting.residual_of(model) * (_WILD if is_wild else 1.0)
        return _Trial(score, fit, model, is_wild)

    def reductions(self, order: int) -> Iterator[tuple[list[Realization], float]]:
        """Yield the stable reductions of the chosen fit, and the gain that they may reach.

        If that fit has a high gain outside the samples, which passivity may forbid, the best one
        that has not comes first.
        """
        trials = self.trials(order)
        tame = next((trial for trial in trials if not trial.is_wild), trials[0])
        for _, fit, truncation, _ in [tame] if tame is trials[0] else [tame, trials[0]]:
            balanced, models = self.decomposition(fit).balanced, [truncation]
            if order < balanced.model.n:
                with suppress(np.linalg.LinAlgError, ValueError):  # equal values at the cut
                    models.append(hankel_approximant(balanced.model, balanced.hsv, order))
            own = gains(self.fitting.response(fit, self.gaps.probes(fit.poles)))
            stable = [model for model in models if model.is_finite() and is_stable(model)]
            yield stable, own.max(initial=HEADROOM * self.peak)

    def for_order(self, order: int) -> list[BalancedDecomposition]:
        """Return the best fit if it is small, or else the chosen one; then fits with `order` poles.

        The textbook's model is a start too, so a small chosen fit would add little variety.
        """
        is_small = self.fitting.states(self.best) <= _SMALL
        first = self.decomposition(self.best if is_small else self.trials(order)[0].fit)
        if order not in self._near:
            states = order * min(self.values.shape[1:])
            useful = states <= _SMALL or order > first.stable.n
            fits = self.fitting.with_count(order) if useful else []
            self._near[order] = fits if states <= _TINY else fits[:1]
        return [first, *map(self.decomposition, self._near[order])]

    @cached_property
    def noise(self) -> float:
        """The root mean square of the weighted noise in the samples."""
        misfit = self.values - self._response(self.best, self.measure.omega)
        return white_part(self.measure.factors(misfit))

    def seems_unstable(self, order: int) -> bool:
        """Return whether a fit with about as many poles is far better if they may be unstable."""
        fitting, best = self.fitting, self.best
        if best.residual < _POOR * fitting.size or fitting.is_white(best):
            return False
        if self.times.inputs.any():  # too long a guess would have the same effect
            return False
        free, count = self.new_fitting(stable=False), np.clip(max(best.count, order), *_TEST_POLES)
        fit = free.grown(free.constant, min(count, len(free.omega) // 2))
        return best.residual > _FAR_BETTER * fit.residual

    @cached_property
    def has_fallen(self) -> bool:
        """Whether the gain at the last sample is far below its peak."""
        return bool(gains(self.all_values[-1:])[0] <= _FALLEN * self.peak)

    @cached_property
    def rolls_off(self) -> bool:
        """Whether the samples are those of a strictly proper system, as far as they tell."""
        if self.measure.dt or not self.has_fallen:
            return False
        fitting, best = self.fitting, self.best
        direct, top = np.linalg.norm(best.rows[-1]), np.linalg.norm(fitting.values[-1])
        doubt = best.residual / fitting.weights[-1]
        return bool(direct <= max(_NOISE * doubt, min(_FALLEN * top, _KNOWN * doubt)))

    def _response(self, fit: Fractions, omega: Array) -> Array:
        return self.fitting.response(fit, omega) * self._turns(omega)

    def envelope(self, order: int) -> Envelope:
        """Return where a model of this order may go at the frequencies that have no sample.

        Between two samples the centre is the chosen fit, plus the straight line that makes it pass
        through both. The slack is the fit's misfit nearby, plus the distance to its truncation when
        that is corrected in the same way. So the truncation always lies inside.

        In a gap the centre is 0, and the slack is `HEADROOM` times the gain of the samples. It is
        wider if the chosen fit goes well beyond that, as it does for an integrator.
        """
        (_, fit, truncation, _), gaps, measure = self.trials(order)[0], self.gaps, self.measure
        reduced = FrequencyResponse(truncation, fast=True)
        misfit = self.values - self._response(fit, gaps.omega)

        def sizes(values: Array, omega: Array) -> Array:
            return measure.size_of(measure.at(omega)(values))

        def centre(omega: Array) -> Array:
            values = gaps.chord(self.values, omega)
            if (inside := ~(gaps.is_sample(omega) | gaps.open[gaps.piece(omega)])).any():
                between = omega[inside]
                values[inside] = self._response(fit, between) + gaps.chord(misfit, between)
            return values

        def left_out(omega: Array) -> Array:
            return self._response(fit, omega) - reduced(omega) * self._turns(omega)

        near = maximum_filter1d(sizes(misfit, gaps.omega), _NEIGHBOURS)
        omega = gaps.probes(np.append(fit.poles, reduced.poles))
        bulge = sizes(left_out(omega) - gaps.chord(left_out(gaps.omega), omega), omega)
        slack = np.maximum(np.append(near, 0.0), np.append(0.0, near)) + gaps.greatest(omega, bulge)
        reached = gaps.greatest(omega, sizes(self._response(fit, omega), omega))
        for piece in np.flatnonzero(gaps.open):
            ends = gaps.omega[np.clip([piece - 1, piece], 0, len(self.values) - 1)]
            peak = max(sizes(self.all_values, end[None]).max() for end in ends)
            slack[piece] = HEADROOM * max(peak, reached[piece] - peak / 2)
        return Envelope(gaps, centre, slack)


def _separated(measure: SampledMeasure, p: int, m: int) -> tuple[Array, tuple[Array, Array]]:
    """Approximate the weights by a number for each sample times a scale for each row and column."""
    weights, scales = np.ones(len(measure.omega)), []
    for W, axis, size in ((measure.factors.left, 1, p), (measure.factors.right, 2, m)):
        lengths = np.ones((1, size)) if W is None else np.linalg.norm(W, axis=axis)
        logs = np.log(np.maximum(lengths, 1e-9 * lengths.max(axis=1, keepdims=True)))
        scales.append(np.exp(logs.mean(axis=0)))
        weights = weights * np.exp((logs - logs.mean(axis=0)).mean(axis=1))
    return weights, (scales[0], scales[1])

"""The error at the samples of a frequency response, with weights that are evaluated there.

With E_k = Wo_k (Gr(jw_k) - G_k) Wi_k at sample k, the H-infinity error is the greatest singular
value of any E_k. The H2 error is the root of the sum of width_k |E_k|^2, in the Frobenius norm. A
relative error has (G_k G_k* + eps^2 I)^(-1/2) as a factor of Wo_k, or its dual in Wi_k for a plant
with more outputs than inputs. These are definitions, so nothing here is approximated.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import control
import numpy as np
from scipy import signal

from ...fitting.measure import Measure
from ...fitting.weighting import SampledWeights
from ...fitting.weights.given import (
    given_weight,
    relative_to,
    several_channels,
    weighed_channels,
    weighted_sides,
)
from ...fitting.weights.relative import checked_relative, chosen_eps
from ...numerics.bands import Band, describe_band, in_band, intervals
from ...numerics.frequency.grids import quadrature
from ...numerics.frequency.response import FrequencyResponse, gains
from ...numerics.realization import Array, Realization, triangular_factor
from ...numerics.words import counted
from ...systems.conversion.convert import as_system, require_fixed, sample_time
from ...systems.frequency_data import nearest, samples_of
from ...wording import Reference

_SAME_FREQUENCY = 1e-9  # relative: a weight's sample this near one of the plant's is at it
_FULL_RANK = 1e-8  # of the peak gain: the least singular value that relative=True divides by
_BATCH_COLUMNS = 4000  # of a Gramian's factor, held at once


@dataclass(frozen=True, eq=False)
class SampledMeasure(Measure):
    """A `Measure` in which only the samples count.

    Attributes
    ----------
    omega : ndarray
        The frequencies that count: those in the band whose weight is not 0.
    widths : ndarray
        Their weights in the H2 error. They are those of the trapezoidal rule on each interval of
        the band, divided by pi; or with `per_sample` all equal, with a sum of 1.
    factors : SampledWeights
        Wo and Wi at each sample. Any other frequency takes those of the nearest sample.
    has_weights : bool
        Whether the user gave a weight, apart from `relative`.
    """

    omega: Array = field(default_factory=lambda: np.zeros(0))
    widths: Array = field(default_factory=lambda: np.zeros(0))
    factors: SampledWeights = field(default_factory=SampledWeights)
    dt: float = 0.0
    has_weights: bool = False
    per_sample: bool = False

    @classmethod
    def of(
        cls,
        sys: Any,
        p: float,
        band: Band | None,
        output_weight: Any,
        input_weight: Any,
        relative: Any,
    ) -> Self:
        """Check the options, and evaluate the weights at the samples.

        Parameters
        ----------
        sys : FrequencyResponseData
        p : float
            The norm: 2 or infinity.
        band : tuple of intervals or None
            It has been checked already.
        output_weight, input_weight, relative
            As the user gave them.
        """
        omega, values = samples_of(sys)
        chosen = in_band(omega, intervals(band, np.inf))
        if band and not _linked(omega[chosen], band).any():
            raise ValueError(
                "band holds no two neighbouring samples of sys, whose frequencies are "
                f"{describe_band(((omega[0], omega[-1]),))}: widen it, and give it in rad/s"
            )
        omega, values, tall = omega[chosen], values[chosen], sys.noutputs > sys.ninputs
        left = _weight(output_weight, "output_weight", sys, omega)
        right = _weight(input_weight, "input_weight", sys, omega)
        facts = weighted_sides(left, right)
        weighted = bool(facts)
        if (relative := checked_relative(relative)) is not False:
            divisor, eps = _divisor(values.swapaxes(1, 2) if tall else values, relative)
            W = right if tall else left
            if W is not None and not np.array_equal(W, W[:, :1, :1] * np.eye(*W.shape[1:])):
                raise several_channels(tall)
            if tall:
                right = SampledWeights(right=right).before(divisor.swapaxes(1, 2))
            else:
                left = SampledWeights(left).after(divisor)
            facts = relative_to(facts, Reference.PLANT(), eps)
        factors = SampledWeights(left, right)
        used = np.flatnonzero(_sizes(factors, len(omega)))
        if len(used) < 2:
            which = " whose weight is not zero" if weighted else ""
            raise ValueError(
                f"sys has {counted(len(used), 'sample')}{which}, and a fit needs at least two: "
                "pass more"
            )
        own: dict[str, Any] = {
            "omega": omega[used],
            "factors": factors[used],
            "dt": sample_time(sys),
        }
        own["widths"] = _trapezoidal(omega, band, sample_time(sys))[used]
        return cls(band, p, facts=facts, relative=relative, has_weights=weighted, **own)

    def evened(self) -> Self:
        """Return the measure whose H2 error is the root mean square over the samples."""
        return replace(self, widths=np.full(len(self.omega), 1 / len(self.omega)), per_sample=True)

    @property
    def is_weighted(self) -> bool:
        return bool(self.facts)

    @property
    def is_uniform(self) -> bool:
        return False

    @property
    def is_purely_relative(self) -> bool:
        return self.relative is not False and not self.has_weights

    def about(self, sys: Any) -> Self:
        return self

    def at(self, omega: Array) -> SampledWeights:
        return self.factors[nearest(self.omega, omega)] if self.is_weighted else self.factors

    @cached_property
    def sizes(self) -> Array:
        """For each sample, the greatest factor by which its weights magnify an error."""
        return _sizes(self.factors, len(self.omega))

    @cached_property
    def amplification(self) -> float:
        return float(self.sizes.max())

    @property
    def linked(self) -> Array:
        """For each step between samples, whether it lies in one interval of the band."""
        return _linked(self.omega, self.band)

    def size_of(self, weighted: Array) -> Array:
        """Return the spectral norm of each matrix of a stack, or for H2 the Frobenius norm."""
        return np.linalg.norm(weighted, axis=(1, 2)) if self.p == 2 else gains(weighted)

    def total(self, sizes: Array) -> float:
        """Return the error, given the `size_of` the weighted error at each sample."""
        return float(np.sqrt(self.widths @ sizes**2) if self.p == 2 else sizes.max())

    def weighted_factors(self, model: Realization) -> tuple[Array, Array]:
        """Return factors of the two frequency-weighted Gramians, by quadrature on the band."""
        poles, span = np.linalg.eigvals(model.A), intervals(self.band, model.top_frequency)
        omega, widths = quadrature(poles, model.dt, span, nodes=2)
        if self.per_sample:
            widths = widths / np.gradient(self.omega)[nearest(self.omega, omega)]
        weights = self.at(omega)
        dual = None if weights.left is None else weights.left.swapaxes(1, 2)
        return (
            _gramian_factor(model, omega, widths, SampledWeights(right=weights.right)),
            _gramian_factor(model.transpose(), omega, widths, SampledWeights(right=dual)),
        )


def _linked(omega: Array, band: Band | None) -> Array:
    """Return which steps from one sample to the next lie in one interval of the band."""
    return np.diff(np.searchsorted(np.ravel(band or ())[1::2], omega)) == 0


def _trapezoidal(omega: Array, band: Band | None, dt: float) -> Array:
    """Return the weights of the trapezoidal rule for an integral over the band, divided by pi."""
    steps = np.diff(omega) * _linked(omega, band) * (dt or 1.0) / (2 * np.pi)
    return np.append(steps, 0.0) + np.append(0.0, steps)


def _gramian_factor(
    model: Realization, omega: Array, widths: Array, weights: SampledWeights
) -> Array:
    """Return L with L L' = Re sum of width X X*, where X = (sI - A)^-1 B Wi at each node."""
    factor = np.zeros((model.n, model.n))
    if not model.n:
        return factor
    response = FrequencyResponse(model)
    for part in np.array_split(np.arange(len(omega)), 1 + len(omega) * model.m // _BATCH_COLUMNS):
        states = weights[part](response.states(omega[part]).swapaxes(0, 1))
        rows = (states * np.sqrt(widths[part, None, None])).swapaxes(1, 2).reshape(-1, model.n)
        factor = triangular_factor(np.vstack([factor, rows.real, rows.imag]))
    return factor.T


def _sizes(factors: SampledWeights, count: int) -> Array:
    sides = [gains(W) for W in (factors.left, factors.right) if W is not None]
    return np.prod([np.ones(count), *sides], axis=0)


def _weight(value: Any, name: str, sys: Any, omega: Array) -> Array | None:
    """Return a user's weight at these frequencies. A scalar weight acts on every channel."""
    if value is None:
        return None
    values = _evaluated(value, name, sys, omega)
    size = weighed_channels(values.shape[1:], name, sys)
    return values * np.eye(size) if values.shape[1:] == (1, 1) else values


def _evaluated(value: Any, name: str, sys: Any, omega: Array) -> Array:
    """Evaluate a weight. Only the samples matter, so it may be improper or have any poles."""
    if isinstance(value, control.FrequencyResponseData):
        own, values = samples_of(value, name)
        index = nearest(own, omega)
        if len(missing := omega[np.abs(own[index] - omega) > _SAME_FREQUENCY * omega]):
            raise ValueError(
                f"{name} has no sample at {missing[0]:.6g} rad/s, where sys has one that counts: "
                "give it at the frequencies sys.omega, or pass a system"
            )
        return values[index]
    if not isinstance(value, control.InputOutputSystem | signal.lti | signal.dlti):
        if np.shape(np.asarray(value, object)) == (len(sys.omega),) and len(sys.omega) > max(
            sys.shape
        ):
            raise ValueError(
                f"{name} is a vector, which holds a scale for each channel: for a weight at each "
                f"sample, pass control.frd({name}, sys.omega)"
            )
        constant = given_weight(value, name, sys, None)
        assert constant is not None
        return constant.response(omega)
    weight = value if isinstance(value, control.TransferFunction) else as_system(value, name)
    require_fixed(weight, "a weight", name)
    dt = sample_time(sys)
    if not (weight.dt is None or (weight.dt is True and dt) or np.isclose(weight.dt, dt, 1e-9, 0)):
        raise ValueError(
            f"{name} has dt={weight.dt}, and must have the time base of sys, dt={dt:g}: or pass "
            f"its samples, control.frd({name}, sys.omega)"
        )
    points = np.exp(1j * omega * dt) if dt else 1j * omega
    values = np.moveaxis(weight.horner(points, warn_infinite=False), 2, 0)
    if len(infinite := omega[~np.isfinite(values).all(axis=(1, 2))]):
        raise ValueError(
            f"{name} is infinite at {infinite[0]:.6g} rad/s, where sys has a sample: damp that "
            "pole, or pass a band that leaves the sample out"
        )
    return values


def _divisor(values: Array, relative: bool | float) -> tuple[Array, float]:
    """Return (G G* + eps^2 I)^(-1/2), and eps, for samples with no more outputs than inputs."""
    U, sizes, _ = np.linalg.svd(values, full_matrices=False)
    eps = chosen_eps(relative, float(sizes.max()), sizes.min() > _FULL_RANK * sizes.max())
    return (U / np.hypot(sizes, eps)[:, None]) @ U.conj().swapaxes(1, 2), eps

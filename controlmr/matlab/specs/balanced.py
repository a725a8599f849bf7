"""The methods whose order is chosen by Hankel singular values: "balanced", "ncf" and "hinf"."""

from __future__ import annotations

from functools import partial
from typing import Any, ClassVar

import control
import numpy as np
from matplotlib.axes import Axes

import controlmr as mr

from ...numerics.poles.split import EPS
from ...numerics.realization import Array
from ..habits import Function, word
from ..reducers import ncfmr, offset_as_alpha, run_by_order_or_error
from .spec import ANY_ERROR, ReductionSpec, chart, matches_dc, require_one, result


class HankelSpec(ReductionSpec):
    """The base of the methods that choose an order from `Sigma`, `Energy` or `Error`."""

    __slots__ = ()
    _criteria = ("Order", "MaxError", "MinEnergy", "Method")
    _views = ("sigma", "energy")

    Sigma: Any

    def _reducer(self, chosen: dict[str, Any]) -> Function:
        """Return the reducer with all its arguments bound, except for the order or the error."""
        raise NotImplementedError

    def _hsv_plot(self, ax: Axes | None) -> control.ControlPlot:
        raise NotImplementedError

    @property
    def Energy(self) -> Array:
        """`Sigma` over its largest finite value."""
        return self.Sigma / (self.Sigma[np.isfinite(self.Sigma)].max(initial=0.0) or 1.0)

    @property
    def Error(self) -> Array:
        """Entry r is twice the sum of the values that order r leaves out: a bound on its error."""
        return 2 * np.cumsum(self.Sigma[::-1])[::-1]

    def _process(self) -> object:
        return self.Sigma

    def _getrom(self, chosen: dict[str, Any]) -> tuple[Any, Any]:
        require_one(chosen, "Order", "MaxError", "MinEnergy")
        if not chosen.keys() & {"Order", "MaxError"}:
            min_energy = np.asarray(chosen.get("MinEnergy", 10 * len(self.Sigma) * EPS))
            if min_energy.dtype.kind not in "iuf" or not (min_energy >= 0).all():
                raise ValueError(
                    f"MinEnergy must be a number from 0 to 1; got {min_energy.tolist()!r}"
                )
            chosen = chosen | {
                "Order": (self.Energy >= min_energy[..., None]).sum(axis=-1).tolist()
            }
        return run_by_order_or_error(self._reducer(chosen), chosen)

    def _view(self, kind: str, ax: Axes | None) -> control.ControlPlot:
        if kind == "sigma":
            return self._hsv_plot(ax)
        states = 1 + np.arange(len(self.Sigma))
        labels = {"xlabel": "State", "ylabel": "Normalized state energy"}
        return chart(states, self.Energy, ax, bars=True, yscale="log", **labels)


class BalancedSpec(HankelSpec):
    """Balanced truncation, by `controlmr.balred`."""

    __slots__ = ()
    _defaults: ClassVar[dict[str, Any]] = {
        "Goal": "absolute",
        "Regularization": "auto",
        "FreqIntervals": None,
        "InputWeight": None,
        "OutputWeight": None,
        "Offset": None,
    }

    def _measure(self) -> dict[str, Any]:
        """Translate the options that define the error into the keywords of controlmr's reducers."""
        options = self.Options
        if word(options.Goal, "Goal", ("absolute", "relative")) == "relative":
            # As in MATLAB, a relative error takes the place of the weights.
            level = options.Regularization
            if isinstance(level, str):
                level = bool(word(level, "Regularization", ("auto",)))
            return {"band": options.FreqIntervals, "relative": level or True}
        weights = {"input_weight": options.InputWeight, "output_weight": options.OutputWeight}
        return {"band": options.FreqIntervals, **weights}

    def _settings(self) -> dict[str, Any]:
        offset = self.Options.Offset
        return self._measure() | ({} if offset is None else offset_as_alpha(offset, self._sys))

    @result
    def Sigma(self) -> Array:
        """The Hankel singular values under the options; inf for each state that must be kept."""
        if self.Options.Offset is None:
            return mr.hsvd(self._sys, **self._measure())
        return mr.balred(self._sys, tol=ANY_ERROR, full_output=True, **self._settings())[1].hsv

    @property
    def Error(self) -> Array:
        """Entry r bounds the error at order r. With a band or a weight there is none: NaN."""
        given = {key for key, value in self._measure().items() if value is not None}
        if not given:
            return super().Error
        if given != {"relative"} or np.isinf(self.Sigma).any():
            return np.full(len(self.Sigma), np.nan)
        with np.errstate(divide="ignore", over="ignore"):  # prod (1 + sigma) / (1 - sigma) - 1
            return np.expm1(2 * np.cumsum(np.arctanh(self.Sigma.clip(max=1))[::-1])[::-1])

    def _reducer(self, chosen: dict[str, Any]) -> Function:
        method: Any = "matchdc" if matches_dc(chosen, "matchDC") else "truncate"
        return partial(mr.balred, self._sys, method=method, **self._settings())

    def _hsv_plot(self, ax: Axes | None) -> control.ControlPlot:
        return mr.hsv_plot(self._sys, ax=ax, **self._measure())


class HinfSpec(BalancedSpec):
    """Minimisation of the H-infinity error, by `controlmr.hinf_reduce`.

    Its options and properties are those of "balanced".
    """

    __slots__ = ()

    def _process(self) -> object:
        return None if hasattr(self._sys, "nominal") else self.Sigma  # a family has no such values

    def _reducer(self, chosen: dict[str, Any]) -> Function:
        match_dc = matches_dc(chosen, "truncate")
        return partial(mr.hinf_reduce, self._sys, match_dc=match_dc, **self._settings())


class NcfSpec(HankelSpec):
    """Balanced truncation of the left normalised coprime factors, by `controlmr.coprime_balred`."""

    __slots__ = ()

    @result
    def _info(self) -> Any:
        return ncfmr(self._sys)[1]

    @property
    def Sigma(self) -> Array:
        """The Hankel singular values of the factors."""
        return self._info.HSV

    @property
    def GL(self) -> control.StateSpace:
        """The factors [M, N], with G = inv(M) N."""
        return self._info.GL

    def _reducer(self, chosen: dict[str, Any]) -> Function:
        method: Any = "matchdc" if matches_dc(chosen, "truncate") else "truncate"
        return partial(mr.coprime_balred, self._sys, method=method, side="left")

    def _hsv_plot(self, ax: Axes | None) -> control.ControlPlot:
        return mr.hsv_plot(self.GL, ax=ax)

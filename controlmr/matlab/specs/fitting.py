"""The method "frfit": a rational model that fits a frequency response."""

from __future__ import annotations

from functools import partial
from typing import Any, ClassVar

import control
import numpy as np
from matplotlib.axes import Axes

import controlmr as mr

from ...systems.conversion.matrices import real_array
from ..habits import number
from ..reducers import run_by_order_or_error
from .spec import ReductionSpec, require_one, result


class FitSpec(ReductionSpec):
    """A fit by `controlmr.hinf_reduce`, for a system on the whole band that `Frequency` spans."""

    __slots__ = ()
    _defaults: ClassVar[dict[str, Any]] = {
        "Frequency": None,
        "Feedthrough": None,
        "RelTol": 0.01,
        "AbsTol": 0.0,
    }
    _criteria = ("Order", "MaxError")
    _views = ("error",)

    def _settings(self) -> dict[str, Any]:
        options = self.Options
        settings: dict[str, Any] = {}
        if options.Frequency is not None and not isinstance(self._sys, control.FRD):
            omega = np.abs(real_array(options.Frequency, "Frequency"))
            settings["band"] = (omega.min(), omega.max())
        if getattr(self._sys, "delays", ()):
            settings["keep_delay"] = False
        return settings | ({} if options.Feedthrough is None else {"keep_feedthrough": True})

    def _fit(self, chosen: dict[str, Any], **measure: Any) -> tuple[Any, Any]:
        """Fit the model, and check that it has the `Feedthrough` that was asked for, if any."""
        reducer = partial(mr.hinf_reduce, self._sys, **self._settings(), **measure)
        models, reports = run_by_order_or_error(reducer, chosen)
        D, wanted = (models[0] if isinstance(models, list) else models).D, self.Options.Feedthrough
        if wanted is not None:
            wanted = real_array(wanted, "Feedthrough").ravel()
            if wanted.size not in (1, D.size) or not np.allclose(D.ravel(), wanted, 1e-9, 0):
                raise ValueError(f"Feedthrough can only keep that of sys, which is {D.tolist()}")
        return models, reports

    @result
    def _within_tolerance(self) -> tuple[Any, Any]:
        """The fit of lowest order whose error is within max(RelTol |G|, AbsTol), and its report."""
        relative = number(self.Options.RelTol, "RelTol")
        absolute = number(self.Options.AbsTol, "AbsTol")
        if min(relative, absolute) < 0 or not (relative or absolute):
            raise ValueError("RelTol and AbsTol must not be negative, and one must be above 0")
        if not relative:
            return self._fit({"MaxError": absolute})
        return self._fit({"MaxError": relative}, relative=absolute / relative or True)

    def _process(self) -> object:
        return self._settings()  # the fit waits for getrom, which may ask for an order

    def _getrom(self, chosen: dict[str, Any]) -> tuple[Any, Any]:
        require_one(chosen, "Order", "MaxError")
        return self._fit(chosen) if chosen else self._within_tolerance

    def _view(self, kind: str, ax: Axes | None) -> control.ControlPlot:
        return self._within_tolerance[1].plot(ax)

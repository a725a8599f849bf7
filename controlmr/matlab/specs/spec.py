"""The base class of model order reduction specifications, with their options and charts."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, ClassVar

import control
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes

from ...numerics.realization import Array
from ...report.plots.panels import control_plot
from ..habits import word

ANY_ERROR = 1e300
"""A `tol` that the lowest order meets."""
_RENAMED = {"algorithm": "goal", "frequencyvector": "frequency", "fittol": "reltol"}
"""Options that have had another name in some release of MATLAB."""


class SpecOptions:
    """``R.Options``, whose attributes have MATLAB's names. An unsupported one raises.

    Setting an option discards the results that the specification has computed.
    """

    def __init__(self, defaults: Mapping[str, Any]) -> None:
        vars(self).update(_values=dict(defaults), _results={})

    def _key(self, name: str) -> str:
        """Return an option's proper name, given in any case or by an older name."""
        keys = {key.lower(): key for key in vars(self).get("_values", ())}
        if (key := keys.get(_RENAMED.get(name.lower(), name.lower()))) is None:
            raise UnknownOptionError(
                f"option {name!r} is not supported: use {', '.join(keys.values())}"
            )
        return key

    def __getattr__(self, name: str) -> Any:
        key = self._key(name)
        return self._values[key]

    def __setattr__(self, name: str, value: Any) -> None:
        is_empty = isinstance(value, list | tuple | np.ndarray) and not len(value)  # MATLAB's []
        self._values[self._key(name)] = None if is_empty else value
        self._results.clear()

    def __repr__(self) -> str:
        return "\n".join(f"{key}: {value!r}" for key, value in self._values.items())


class UnknownOptionError(ValueError, AttributeError):
    """A specification has no such option or property."""


def result(compute: Callable[[Any], Any]) -> Any:
    """Make a read-only property that is computed on first use, and again if an option changes."""

    def read(spec: ReductionSpec) -> Any:
        results = spec.Options._results
        if compute.__name__ not in results:
            results[compute.__name__] = compute(spec)
        return results[compute.__name__]

    return property(read, doc=compute.__doc__)


class ReductionSpec:
    """A system, a method and its `Options`. Nothing is computed until it is asked for."""

    __slots__ = ("Options", "_sys")  # so that R.Goal = ..., without Options, raises

    _defaults: ClassVar[dict[str, Any]] = {}  # of the options
    _criteria: ClassVar[tuple[str, ...]]  # the keys that `getrom` takes
    _views: ClassVar[tuple[str, ...]]  # the first is the default

    def __init__(self, sys: Any) -> None:
        self._sys, self.Options = sys, SpecOptions(self._defaults | {"Display": "off"})

    def __repr__(self) -> str:
        return f"{type(self).__name__} with the options\n{self.Options}"

    def _process(self) -> object:
        """Compute the values that `view` plots and by which `getrom` chooses the order."""
        raise NotImplementedError

    def _getrom(self, chosen: dict[str, Any]) -> tuple[Any, Any]:
        """Return the model and its report for these criteria, or lists of them."""
        raise NotImplementedError

    def _view(self, kind: str, ax: Axes | None) -> control.ControlPlot:
        """Draw the plot of this kind, which is one of `_views`."""
        raise NotImplementedError


def matches_dc(chosen: Mapping[str, Any], default: str) -> bool:
    """Return whether the `Method` given to `getrom`, or else `default`, keeps the DC gain."""
    return word(chosen.get("Method", default), "Method", ("matchDC", "truncate")) == "matchdc"


def require_one(chosen: Mapping[str, Any], *keys: str) -> None:
    """Raise if more than one of these criteria is given."""
    if len(given := [key for key in keys if key in chosen]) > 1:
        raise ValueError(f"{given[0]} and {given[1]} both choose the order: pass one of them")


def chart(x: Array, y: Array, ax: Axes | None, bars: bool, **settings: Any) -> control.ControlPlot:
    """Draw a bar chart or a scatter plot.

    Parameters
    ----------
    x, y : ndarray
        The points. A bar of infinite height is left out.
    ax : Axes or None
        Where to draw. None makes a new figure.
    bars : bool
        Whether to draw bars in place of crosses.
    **settings : object
        For `Axes.set`, such as the labels and scales.
    """
    with plt.rc_context(control.rcParams):
        ax = ax or plt.figure(layout="constrained").add_subplot()
        if bars:
            ax.bar(x[np.isfinite(y)], y[np.isfinite(y)])
        else:
            ax.plot(x, y, "x")
        ax.set(**settings)
        return control_plot(np.array([[ax]], object), None)

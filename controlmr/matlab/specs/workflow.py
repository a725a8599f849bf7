"""The four public functions of MATLAB's workflow: set up, process, view and get the model."""

from __future__ import annotations

from typing import Any

import control
from matplotlib.figure import Figure

from ...systems.conversion.convert import as_system
from ...systems.equations.sparse import is_pymor
from ..habits import pairs, word
from ..reducers import Info, Reduced, info_of
from .balanced import BalancedSpec, HinfSpec, NcfSpec
from .fitting import FitSpec
from .modal import ModalSpec
from .spec import ReductionSpec

_METHODS = {
    "balanced": BalancedSpec,
    "ncf": NcfSpec,
    "modal": ModalSpec,
    "frfit": FitSpec,
    "hinf": HinfSpec,
}


def reducespec(sys: Any, method: str) -> Any:
    """Set up a model order reduction. Nothing is computed yet.

    Parameters
    ----------
    sys : LTI system
        Dense or sparse. "frfit" also takes frequency data.
    method : {"balanced", "ncf", "modal", "frfit", "hinf"}
        Balanced truncation; that of the normalised coprime factors; modal truncation; a fit of the
        frequency response; or `controlmr.hinf_reduce`, which MATLAB does not have.

    Returns
    -------
    R : specification
        Set ``R.Options`` as in MATLAB; an unsupported one raises. Read ``R.Sigma``,
        ``R.Energy`` and ``R.Error``, or for "modal" ``R.Mode``, ``R.Frequency``, ``R.Damping`` and
        ``R.DCGain``.

    Examples
    --------
    >>> from controlmr.matlab import getrom, reducespec, tf
    >>> R = reducespec(tf(1, [1, 4, 6, 4, 1]), "balanced")
    >>> R.Options.FreqIntervals = [0, 1]
    >>> small, info = getrom(R, Order=2)
    >>> small.nstates
    2
    """
    kind = _METHODS[word(method, "method", tuple(_METHODS))]
    if isinstance(sys, control.FrequencyResponseData):
        if kind is not FitSpec:
            raise TypeError(f'sys is frequency data, which "{method}" cannot take: use "frfit"')
        return kind(sys)
    return kind(sys if is_pymor(sys) else as_system(sys))


def _checked(R: Any) -> ReductionSpec:
    if not isinstance(R, ReductionSpec):
        raise TypeError(f"R must come from reducespec(sys, method); got {type(R).__name__}")
    word(R.Options.Display, "Display", ("on", "off"))
    return R


def process(R: ReductionSpec) -> Any:
    """Compute the Hankel singular values or the modes now, and not when they are first needed.

    Parameters
    ----------
    R : specification
        From `reducespec`.

    Returns
    -------
    R : specification
        The same one.

    Examples
    --------
    >>> from controlmr.matlab import process, reducespec, tf
    >>> process(reducespec(tf(4, [1, 1]), "balanced")).Sigma.round(9)
    array([2.])
    """
    _checked(R)._process()
    return R


def view(R: ReductionSpec, *options: Any, **named: Any) -> control.ControlPlot:
    """Plot what the order or the modes are chosen by.

    Parameters
    ----------
    R : specification
        From `reducespec`.
    *options
        The kind of plot: "sigma" or "energy"; for "modal", "mode", "damp" or "contrib"; for
        "frfit", "error". The first is the default. Pairs of a key and a value may follow:
        ``"Parent"``, a figure or its axes, and ``"YScale"``.
    **named
        The same keys, as keywords.

    Returns
    -------
    control.ControlPlot

    Examples
    --------
    >>> from controlmr.matlab import reducespec, tf, view
    >>> view(reducespec(tf(1, [1, 3, 2]), "modal"), "damp").axes[0, 0].get_ylabel()
    'Damping ratio'
    """
    kinds, odd = _checked(R)._views, len(options) % 2
    kind = word(options[0], "the kind of plot", kinds) if odd else kinds[0]
    chosen = pairs(options[odd:], named, ("Parent", "YScale"))
    scale = word(chosen.get("YScale", "log"), "YScale", ("linear", "log"))
    parent = chosen.get("Parent")
    picture = R._view(kind, parent.gca() if isinstance(parent, Figure) else parent)
    if "YScale" in chosen:
        picture.axes[-1, 0].set_yscale(scale)
    return picture


def getrom(R: ReductionSpec, *options: Any, **named: Any) -> tuple[Any, Info]:
    """Compute the reduced model. Write ``small, info = getrom(R, Order=3)``, or ``small, _ =``.

    Parameters
    ----------
    R : specification
        From `reducespec`.
    *options
        Pairs of a key and a value. ``"Order"``, ``"MaxError"`` or ``"MinEnergy"`` chooses the
        order, and a sequence gives a list of models. "modal" keeps the modes within
        ``"Frequency"`` and ``"Damping"``, each [low, high], and above ``"MinDC"``. ``"Method"`` is
        "matchDC", the default for "balanced" and "modal", or "truncate". With no criterion only
        states that do not count are removed, and "frfit" meets its ``RelTol``.
    **named
        The same keys, as keywords.

    Returns
    -------
    small : StateSpace or list of StateSpace
    info : Info
        ``ErrorBound`` (one for each model) and the ``report``.

    Examples
    --------
    >>> from controlmr.matlab import getrom, reducespec, tf
    >>> small, info = getrom(reducespec(tf(6, [1, 6, 11, 6]), "balanced"), MaxError=0.05)
    >>> small.nstates, round(float(small.dcgain()), 9), info.ErrorBound < 0.05
    (2, 1.0, True)
    """
    small, report = _checked(R)._getrom(pairs(options, named, R._criteria))
    return Reduced((small, info_of(report)))

"""Use controlmr under MATLAB's names, with MATLAB's order of arguments and results.

A script starts with ``from controlmr.matlab import *``. That line also gives the usual names of
control.matlab and, like that package, switches Bode plots to decibels. Importing controlmr does
not.

This is a bridge to model reduction, and not a second control toolbox. `systems.py`,
`connections.py` and `conversions.py` build models. `reducers.py` and `specs/` reduce them.
`analysis.py`, `responses.py` and `plots.py` compare the results. `habits.py` reads MATLAB's pairs
of a key and a value for all of them.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from control.matlab import *  # noqa: F403

from numpy import eye, inf, pi

from ..analysis.norms import is_stable as isstable
from ..files.save import save
from ..methods.coprime.factors import ncf_margin as ncfmargin
from ..methods.passive.structure import is_passive as isPassive
from ..methods.truncation.balreal import balreal
from ..methods.truncation.hsv_plot import hsv_plot as hsvplot
from ..methods.truncation.hsvd import hsvd
from ..systems.connections.feedback import feedback
from .analysis import bandwidth, margin, norm
from .connections import append, parallel, series
from .conversions import d2c, freqsep, stabsep, zpkdata
from .plots import bode, bodemag, nyquist, pzmap, sigma
from .reducers import (
    balancmr,
    balred,
    balredOptions,
    bstmr,
    controller_reduce,
    h2_reduce,
    hankelmr,
    hinf_reduce,
    ifni_reduce,
    modal_reduce,
    modred,
    ncfmr,
    passive_reduce,
    positive_reduce,
)
from .responses import impulse, initial, lsim, step, stepinfo
from .specs.workflow import getrom, process, reducespec, view
from .systems import c2d, delayss, dss, exp, load, order, pade, pid, psys, ss, tf, uss, zpk

Inf = inf
hankelsv = hsvd

# Importing control.matlab changes python-control's defaults, so that waits until one is asked for.
_THEIRS = """
    acker care connect ctrb damp dare db2mag dcgain dlqe dlqr dlyap drss
    evalfr frd freqresp gangof4 gram isctime isdtime issiso linspace logspace lqe lqr lyap mag2db
    minreal ngrid nichols obsv place pole poles rlocus rss
    sisotool ss2tf ss2zpk ssdata tf2ss tf2zpk tfdata unwrap zero zpk2ss zpk2tf
""".split()  # noqa: SIM905

__all__ = [
    "Inf",
    "append",
    "balancmr",
    "balreal",
    "balred",
    "balredOptions",
    "bandwidth",
    "bode",
    "bodemag",
    "bstmr",
    "c2d",
    "controller_reduce",
    "d2c",
    "delayss",
    "dss",
    "exp",
    "eye",
    "feedback",
    "freqsep",
    "getrom",
    "h2_reduce",
    "hankelmr",
    "hankelsv",
    "hinf_reduce",
    "hsvd",
    "hsvplot",
    "ifni_reduce",
    "impulse",
    "inf",
    "initial",
    "isPassive",
    "isstable",
    "load",
    "lsim",
    "margin",
    "modal_reduce",
    "modred",
    "ncfmargin",
    "ncfmr",
    "norm",
    "nyquist",
    "order",
    "pade",
    "parallel",
    "passive_reduce",
    "pi",
    "pid",
    "positive_reduce",
    "process",
    "psys",
    "pzmap",
    "reducespec",
    "save",
    "series",
    "sigma",
    "ss",
    "stabsep",
    "step",
    "stepinfo",
    "tf",
    "uss",
    "view",
    "zpk",
    "zpkdata",
]
__all__ += _THEIRS


def __getattr__(name: str) -> Any:
    if name not in _THEIRS:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(_import_module("control.matlab"), name)

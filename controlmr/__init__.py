"""Structure-preserving model reduction with certified errors, for python-control."""

from . import gallery, matlab
from .analysis.margin import margin
from .analysis.norms import is_stable, norm
from .analysis.simulation import forced_response, impulse_response, initial_response, step_response
from .files.dofs import dof_rows
from .files.load import load
from .files.save import save
from .files.spice import save_spice
from .methods.controller.reduce import controller_reduce
from .methods.coprime.factors import coprime_factors, ncf_margin
from .methods.coprime.reduce import coprime_balred
from .methods.explorer.explore import explore
from .methods.ifni.reduce import ifni_reduce
from .methods.ifni.structure import is_ifni, ni_bands
from .methods.modal.reduce import modal_reduce
from .methods.passive.reduce import passive_reduce
from .methods.passive.structure import is_passive
from .methods.positive.reduce import positive_reduce
from .methods.positive.structure import is_positive
from .methods.truncation.balreal import balreal
from .methods.truncation.balred import balred
from .methods.truncation.hsv_plot import hsv_plot
from .methods.truncation.hsvd import hsvd
from .methods.unstructured.h2_reduce import h2_reduce
from .methods.unstructured.hinf_reduce import hinf_reduce
from .report.report import Report
from .systems.connections.dead_time import delayed
from .systems.connections.feedback import feedback
from .systems.delay import DelayStateSpace
from .systems.equations.descriptor import descriptor
from .systems.equations.second_order import second_order
from .systems.polytopic import PolytopicStateSpace
from .systems.uncertain import UncertainStateSpace

__version__ = "0.4.0"

__all__ = [
    "DelayStateSpace",
    "PolytopicStateSpace",
    "Report",
    "UncertainStateSpace",
    "balreal",
    "balred",
    "controller_reduce",
    "coprime_balred",
    "coprime_factors",
    "delayed",
    "descriptor",
    "dof_rows",
    "explore",
    "feedback",
    "forced_response",
    "gallery",
    "h2_reduce",
    "hinf_reduce",
    "hsv_plot",
    "hsvd",
    "ifni_reduce",
    "impulse_response",
    "initial_response",
    "is_ifni",
    "is_passive",
    "is_positive",
    "is_stable",
    "load",
    "margin",
    "matlab",
    "modal_reduce",
    "ncf_margin",
    "ni_bands",
    "norm",
    "passive_reduce",
    "positive_reduce",
    "save",
    "save_spice",
    "second_order",
    "step_response",
]

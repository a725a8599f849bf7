"""The public function `balred`: balanced reduction of plain and delay systems."""

from __future__ import annotations

from functools import partial
from typing import Literal

import control

from ...fitting.request import Request
from ...pipeline.arguments import parse
from ...pipeline.driver import run
from ...pipeline.keywords import Order, Orders, Result, public_reducer
from ...pipeline.options import shared_options
from ...plants.choose import plant_for
from ...plants.plain import PlainPlant
from ...plants.plant import CorePlant
from ...systems.conversion.convert import require_fixed
from ...systems.delay import DelayStateSpace
from ...systems.types import BandLike, System, SystemOrGain
from ..coprime.balancer import BalancedDelayPlant, balancer_for, require_yoo

_Method = Literal["truncate", "matchdc", "hankel", "paper"]


@public_reducer()
def balred(
    sys: System,
    orders: Order | Orders = None,
    method: _Method = "truncate",
    alpha: float | None = None,
    *,
    tol: float | None = None,
    full_output: bool = False,
    band: BandLike | None = None,
    output_weight: SystemOrGain | None = None,
    input_weight: SystemOrGain | None = None,
    relative: bool | float = False,
) -> Result:
    """Reduce a system by balanced truncation or Hankel-norm approximation.

    It takes the same arguments as `control.balred`, and more. Unstable and marginal poles are kept,
    and count toward the order. The result keeps the time base and the signal names.

    Parameters
    ----------
    sys : LTI system
        Continuous or discrete. Dead time at the inputs and outputs is kept as it is. Any other
        stable delay system is truncated by generalized Gramians.
    orders : int or sequence of int
        The number of states to keep. A sequence gives a list of models.
    method : {"truncate", "matchdc", "hankel", "paper"}
        Drop the weak states, which keeps the feedthrough; hold them at their steady state, which
        keeps the DC gain; or take Glover's optimal Hankel-norm approximant. "paper" is "truncate"
        for the delay systems of Yoo's paper.
    alpha : float, optional
        Also keep the poles of a plain system whose real part (in discrete time, modulus) is at
        least this.
    tol : float, optional
        In place of `orders`: find the lowest order whose error bound is at most this.
    full_output : bool
        Also return a `Report`, with the measured error and its bound.
    band : (low, high) or list of such pairs, optional
        Balance the Gramians of these frequencies, in rad/s. The result can then be unstable, and a
        warning says so.
    output_weight : LTI system or array_like, optional
        Wo in the error Wo (G - Gr) Wi: a system, a matrix, or a scale for each output. The method
        is Enns' weighted balancing; where its model is unstable, the stability-preserving variant
        of Varga and Anderson. For "hankel" it is that of Latham and Anderson.
    input_weight : LTI system or array_like, optional
        Wi in the error Wo (G - Gr) Wi, given in the same way as `output_weight`.
    relative : bool or float
        Count the error relative to the plant's gain, by balanced stochastic truncation. A number is
        the gain below which the error counts as absolute; True chooses it. With a band, a weight or
        poles to keep, the inverse of the gain is a weight for Enns' method.

    Returns
    -------
    reduced : StateSpace or list of StateSpace
    report : Report or list of Report
        With `full_output`.

    See Also
    --------
    hinf_reduce : a smaller error at the same order.

    References
    ----------
    .. [1] B. C. Moore, "Principal component analysis in linear systems: controllability,
       observability, and model reduction", IEEE Trans. Autom. Control 26, 17-32, 1981.
       https://doi.org/10.1109/TAC.1981.1102568
    .. [2] Y. Liu and B. D. O. Anderson, "Singular perturbation approximation of balanced systems",
       Int. J. Control 50, 1379-1405, 1989.
    .. [3] K. Glover, "All optimal Hankel-norm approximations of linear multivariable systems and
       their L-infinity error bounds", Int. J. Control 39, 1115-1193, 1984.
       https://doi.org/10.1080/00207178408933239
    .. [4] Gawronski and Juang, "Model reduction in limited time and frequency intervals", 1990.
       https://doi.org/10.1080/00207729008910366
    .. [5] D. F. Enns, "Model reduction with balanced realizations: an error bound and a frequency
       weighted generalization", 23rd IEEE Conf. Decision and Control, 127-132, 1984.
       https://doi.org/10.1109/CDC.1984.272286
    .. [6] A. Varga and B. D. O. Anderson, "Accuracy enhancing methods for the frequency-weighted
       balancing related model reduction", IEEE Conf. Decision and Control, 2001.
    .. [7] G. A. Latham and B. D. O. Anderson, "Frequency-weighted optimal Hankel-norm approximation
       of stable transfer functions", Systems Control Lett. 5, 229-236, 1985.
    .. [8] U. Desai and D. Pal, "A transformation approach to stochastic model reduction", IEEE
       Trans. Autom. Control 29, 1097-1100, 1984. https://doi.org/10.1109/TAC.1984.1103438
    .. [9] S.-H. Yoo, "A fractional model reduction for linear systems with state delay", 2004.

    Examples
    --------
    >>> import control, controlmr as mr
    >>> plant = control.tf(6, [1, 6, 11, 6])
    >>> small = mr.balred(plant, 2, "matchdc")
    >>> small.nstates, round(float(small.dcgain()), 9)
    (2, 1.0)
    """
    options = shared_options(locals())
    methods = ("truncate", "matchdc", "hankel", "paper")
    sys, request = parse(sys, orders, method, methods, samples=False, **options)
    return run(partial(plant_for, core=_plant), balancer_for, sys, request)


def _plant(sys: control.StateSpace, request: Request) -> CorePlant:
    require_fixed(sys, "balred", needs="Gramians")
    require_yoo(sys, request)
    return (BalancedDelayPlant if isinstance(sys, DelayStateSpace) else PlainPlant)(sys, request)

"""Responses and norms in 50 digits, of exactly the given matrices. Nothing here uses controlmr."""

import mpmath
import numpy as np


@mpmath.workdps(50)
def precise_response(model, omega):
    """The response of a continuous system with one input and one output, and any state delays."""
    s, (A, B, C, *Ad) = 1j * mpmath.mpf(omega), _matrices(model, *model.Ad)
    pencil = s * mpmath.eye(model.n) - A
    for term, delay in zip(Ad, model.delays, strict=True):
        pencil -= term * mpmath.exp(-s * delay)
    return complex((C * mpmath.lu_solve(pencil, B))[0] + model.D.item())


@mpmath.workdps(50)
def precise_h2(model, top=np.inf):
    """The H2 norm from 0 to `top`, of such a system with distinct poles, no delay and D = 0."""
    A, B, C = _matrices(model)
    poles, V = mpmath.eig(A)
    terms = [(p, c * b) for p, c, b in zip(poles, C * V, mpmath.lu_solve(V, B), strict=True)]
    energy = 0
    for p, r in terms:
        share = 1 if np.isinf(top) else 2 * mpmath.atan(-top / p) / mpmath.pi
        energy += share * r * sum(other / (-p - q) for q, other in terms)
    return float(mpmath.sqrt(abs(energy)))


def _matrices(model, *more):
    return [mpmath.matrix(M.tolist()) for M in (model.A, model.B, model.C, *more)]

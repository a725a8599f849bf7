"""The example of a new form in docs/architecture.md: a sum of first-order lags."""

from dataclasses import replace
from functools import partial

import numpy as np

from controlmr.fitting.parametrisation import Parametrisation
from controlmr.numerics.poles.split import decay
from controlmr.pipeline.arguments import parse
from controlmr.pipeline.driver import run
from controlmr.pipeline.form import Form
from controlmr.pipeline.reducer import Property
from controlmr.pipeline.search import Search
from controlmr.plants.choose import plant_for


def complex_pole(model):
    """Return what is wrong with a model, or None if its poles are real."""
    return "has a complex pole" if np.linalg.eigvals(model.A).imag.any() else None


class Diagonal(Parametrisation):
    """The parameters are the diagonal of A and all of B, C and D."""

    def __init__(self, start):
        free = np.ones((start.n + start.p, start.n + start.m), bool)
        free[: start.n, : start.n] = np.eye(start.n)
        super().__init__(start, free)

    def poles(self, theta):
        return np.diag(self.model(theta).A)

    def admissible(self, theta):
        return bool((decay(self.poles(theta), self.template.discrete) > 0).all())


class RealPoles(Form):
    """Models whose poles are real, apart from those that are kept."""

    structure = (Property(complex_pole, exempts_kept_poles=True),)

    def parametrisation(self):
        return Diagonal

    def starts(self, order, rng, members, guides):
        truncated = self.plant.surrogates(order, members)[0].balanced.truncate(order)
        return [with_real_poles(model, rng) for model in [truncated, *guides] * 3]


def with_real_poles(model, rng):
    """Keep the diagonal of A, and scatter it a little so that no two poles coincide."""
    poles = np.diag(model.A) * rng.uniform(0.7, 1, model.n)
    return replace(model, A=np.diag(poles))


def real_pole_reduce(sys, orders=None, **options):
    sys, request = parse(sys, orders, **options)
    return run(plant_for, partial(Search, make=RealPoles), sys, request)

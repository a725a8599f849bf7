"""Modal truncation as a `Reducer`, which the driver asks for a model of each order."""

from __future__ import annotations

import numpy as np

from ...numerics.bands import describe_band
from ...numerics.warning import warn
from ...pipeline.reducer import NoModel, Reducer
from ...plants.plant import Proposal
from .plant import ModalPlant


class ModalTruncation(Reducer):
    """Proposes the most dominant modes that fit in the order."""

    cheap = True
    plant: ModalPlant

    def propose(self, order: int) -> Proposal:
        """Return the model of this order, or a smaller one if the order would split a mode."""
        selection, request = self.plant.selection, self.request
        kept = selection.kept(order)
        model = selection.model(kept, request.match_dc)
        if (
            request.orders is None
            and order < self.max_order
            and self.plant.clearly_misses_tol(model)
        ):
            raise NoModel(f"the modes that fit in order {order} do not meet tol")
        if model.n < order and request.orders is not None:
            warn(
                f"order {order} would split a mode, such as a complex pair: returning "
                f"{model.n} states"
            )
        if not model.n and request.tol == np.inf:
            warn(f"sys has no mode in {describe_band(selection.band)}: returning a static gain")
        return Proposal(model, projection=None if request.match_dc else selection.projection(kept))

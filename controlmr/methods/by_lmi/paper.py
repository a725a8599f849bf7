"""The checks by which method="paper" refuses what a published procedure does not cover."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...fitting.request import Request


def is_paper(method: Any) -> bool:
    """Return whether an unchecked `method` is "paper", which allows `tol` with `orders`."""
    return isinstance(method, str) and method.lower() == "paper"


def require_printed(
    sys: Any, request: Request, authors: str, *lacking: str, instead: str = "lmi"
) -> None:
    """Raise ValueError if the call uses an extension that the paper lacks.

    Parameters
    ----------
    sys : LTI system
        The system to reduce.
    request : Request
        The options of the call.
    authors : str
        The paper's authors, for the message.
    *lacking : str
        The extensions that the paper does not cover, as keys of the table in this function.
    instead : str
        The method that the message recommends.
    """
    asked = {
        "discrete time": bool(sys.dt),
        "several delays": len(getattr(sys, "delays", ())) > 1,
        "a delay that varies": bool(getattr(sys, "delay_rate", 0.0)),
        "a delayed output term": any(np.any(Cd) for Cd in getattr(sys, "Cd", ())),
        "an uncertain B or D": bool(np.any(getattr(sys, "N3", 0))),
        "alpha": request.alpha is not None,
        "match_dc": request.match_dc,
        "keep_feedthrough": request.keep_feedthrough,
        "init": request.init is not None,
    }
    for name in lacking:
        if asked[name]:
            raise beyond(authors, name, instead)


def beyond(authors: str, what: str, instead: str = "lmi") -> ValueError:
    """Return the error which says that the paper of `authors` does not cover `what`."""
    return ValueError(
        f'method="paper" is the procedure of {authors} as printed, which does not cover {what}: '
        f'use method="{instead}"'
    )

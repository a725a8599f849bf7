"""The method "modal": modes chosen by frequency, damping or DC contribution."""

from __future__ import annotations

from functools import partial
from typing import Any, ClassVar, NamedTuple

import control
import numpy as np
from matplotlib.axes import Axes
from scipy.sparse.csgraph import connected_components

import controlmr as mr

from ...numerics.realization import Array, Realization
from ...numerics.warning import filtered
from ...systems.conversion.convert import realize
from ...systems.equations.sparse import is_pymor
from ..habits import number
from ..reducers import run_by_order_or_error
from .spec import ANY_ERROR, ReductionSpec, chart, matches_dc, require_one, result

_SPARSE_ORDER = 1000  # MATLAB's default for MaxOrder
_MAX_CONDITION = (
    1e8  # the condition number of eigenvectors from which their poles count as one mode
)
_SAME_FREQUENCY = 1e-9  # relative: natural frequencies that a band cannot separate
_UNDAMPED = 1e-12  # a damping ratio below this is the rounding error of an undamped mode


class ModeTable(NamedTuple):
    """For each mode, by rising frequency: its pole, that pole in the s-plane, DC gain and order."""

    poles: Array
    s_plane: Array
    dc_gains: Array
    states: Array


class ModalSpec(ReductionSpec):
    """Modal truncation, by `controlmr.modal_reduce`."""

    __slots__ = ()
    _defaults: ClassVar[dict[str, Any]] = {"Focus": None, "MaxOrder": None, "ModeOnly": False}
    _criteria = ("Frequency", "Damping", "MinDC", "Order", "MaxError", "Method")
    _views = ("mode", "damp", "contrib")

    def _max_states(self) -> float:
        if self.Options.MaxOrder is not None:
            return number(self.Options.MaxOrder, "MaxOrder")
        return _SPARSE_ORDER if is_pymor(self._sys) else np.inf

    def _in_focus(self) -> control.StateSpace:
        """Return a model in modal form with the modes in `Focus`.

        A sparse model has too many modes to compute them all. If `Focus` has no upper limit, the
        band is widened until it holds `MaxOrder` states.
        """
        (low, high), max_states = _range(self.Options.Focus, "Focus"), self._max_states()
        reducer = partial(mr.modal_reduce, self._sys, match_dc=True)
        if high < np.inf or not is_pymor(self._sys) or self._sys.order <= max_states:
            return reducer(band=(low, high))
        with filtered("ignore", UserWarning):  # of a split mode, or a band that is still empty
            dominant = reducer(reducer(tol=ANY_ERROR).nstates + 2)
            high = max(2 * low, 1.1 * np.abs(_table(realize(dominant)).s_plane).max()) or 1.0
            for _ in range(60):
                if (model := reducer(band=(low, high))).nstates >= max_states:
                    break
                high *= np.clip(np.sqrt(max_states / (model.nstates + 1)), 1.3, 4)
        return model

    @result
    def _modes(self) -> tuple[ModeTable, float]:
        """The table of modes, and the DC gain of the system without its integrators."""
        model = realize(self._in_focus()).at_zero_delay()
        table = _table(model)
        finite = np.isfinite(table.dc_gains).all(axis=(1, 2))
        gain = np.linalg.norm(model.D + table.dc_gains[finite].sum(axis=0), 2)
        kept = np.cumsum(table.states) <= self._max_states()
        return ModeTable(*(column[kept] for column in table)), float(gain)

    @property
    def Mode(self) -> Array:
        """The poles by rising frequency, with one of each complex pair."""
        return self._modes[0].poles

    @property
    def Frequency(self) -> Array:
        """The natural frequencies in rad/s."""
        return np.abs(self._modes[0].s_plane)

    @property
    def Damping(self) -> Array:
        """The damping ratios. One that is within rounding of 0 is 0."""
        ratios = -np.cos(np.angle(self._modes[0].s_plane))
        return np.where(np.abs(ratios) > _UNDAMPED, ratios, 0.0)

    @property
    def DCGain(self) -> Array:
        """Each mode's gain at DC over that of the system; inf for an integrator."""
        table, whole = self._modes
        gains = [np.linalg.norm(M, 2) if np.isfinite(M).all() else np.inf for M in table.dc_gains]
        return np.array(gains) / (whole or 1.0)

    def _process(self) -> object:
        return self._modes

    def _getrom(self, chosen: dict[str, Any]) -> tuple[Any, Any]:
        reducer = partial(mr.modal_reduce, self._sys, match_dc=matches_dc(chosen, "matchDC"))
        low, high = _range(chosen.get("Frequency"), "Frequency")
        focus = _range(self.Options.Focus, "Focus")
        band = max(low, focus[0]), min(high, focus[1])
        if band[0] > band[1]:
            raise ValueError(f"Frequency lies outside Options.Focus, which is {list(focus)}")
        # The ranges include their ends, so a mode that rounding has put just outside is inside.
        band = low, high = band[0] * (1 - _SAME_FREQUENCY), band[1] * (1 + _SAME_FREQUENCY)
        if chosen.keys() & {"Order", "MaxError"}:
            for other in ("Damping", "MinDC"):
                require_one(chosen, "Order", "MaxError", other)
            limited = None if band == (0, np.inf) else band
            return run_by_order_or_error(partial(reducer, band=limited), chosen)
        is_capped = self.Options.MaxOrder is not None or (is_pymor(self._sys) and band[1] == np.inf)
        if not (is_capped or chosen.keys() & {"Damping", "MinDC"}):
            return reducer(band=band, full_output=True)
        min_ratio, max_ratio = _range(chosen.get("Damping", (-1, 1)), "Damping")
        wanted = (low <= self.Frequency) & (self.Frequency <= high)
        wanted &= (min_ratio - _UNDAMPED <= self.Damping) & (self.Damping <= max_ratio + _UNDAMPED)
        wanted &= self.DCGain >= number(chosen.get("MinDC", 0), "MinDC")
        if not wanted.any():
            raise ValueError(
                "no mode meets these criteria: see R.Frequency, R.Damping and R.DCGain"
            )
        return reducer(band=self._band_of(wanted, band[0]), full_output=True)

    def _band_of(self, wanted: Array, low: float) -> list[tuple[float, float]]:
        """Return intervals that hold the natural frequencies of the wanted modes and no others."""
        omega = self.Frequency
        if (np.diff(wanted) & (np.diff(omega) <= _SAME_FREQUENCY * omega[1:])).any():
            raise ValueError(
                "two modes have the same natural frequency, and only one meets the criteria: "
                "widen them to keep both"
            )
        edges = np.concatenate(
            [[low], (omega[1:] + omega[:-1]) / 2, omega[-1:] * (1 + _SAME_FREQUENCY)]
        )
        changes = np.flatnonzero(np.diff(wanted, prepend=False, append=False))
        ends = edges[changes].clip(min=low).reshape(-1, 2)
        return [(start, max(end, np.nextafter(start, np.inf))) for start, end in ends]

    def _view(self, kind: str, ax: Axes | None) -> control.ControlPlot:
        if kind == "mode":
            poles = np.append(self.Mode, self.Mode[self.Mode.imag != 0].conj())
            return chart(poles.real, poles.imag, ax, False, xlabel="Real", ylabel="Imaginary")
        if kind == "damp":
            labels = {"xlabel": "Natural frequency [rad/s]", "ylabel": "Damping ratio"}
            return chart(self.Frequency, self.Damping, ax, False, xscale="log", **labels)
        labels = {"xlabel": "Mode, by rising frequency", "ylabel": "Normalized DC contribution"}
        return chart(1 + np.arange(len(self.Mode)), self.DCGain, ax, True, yscale="log", **labels)


def _range(value: Any, name: str) -> tuple[float, float]:
    """Check an option of the form [low, high]. None stands for [0, inf]."""
    ends = np.ravel((0, np.inf) if value is None else value)
    if ends.dtype.kind not in "iuf" or len(ends) != 2 or not ends[0] <= ends[1]:
        raise ValueError(f"{name} must be [low, high], with low < high or equal; got {value!r}")
    return float(ends[0]), float(ends[1])


def _table(model: Realization) -> ModeTable:
    """List the modes of a system in modal form, whose A consists of small diagonal blocks.

    A block whose eigenvectors are nearly dependent, as for a multiple pole, counts as one mode.
    """
    count, blocks = connected_components(model.A != 0)
    rows: list[tuple[complex, Array, int]] = []
    with np.errstate(all="ignore"):
        for block in (model.take(np.flatnonzero(blocks == k)) for k in range(count)):
            poles, V = np.linalg.eig(block.A)
            if np.linalg.cond(V) < _MAX_CONDITION:
                gains = (block.C @ V).T[:, :, None] * np.linalg.solve(V, block.B)[:, None]
                gains = gains / (model.discrete - poles)[:, None, None]
                for k in np.flatnonzero(poles.imag >= 0):
                    states = 2 if poles[k].imag > 0 else 1
                    rows.append((poles[k], states * gains[k].real, states))
            else:
                pole = poles.real.mean() + 1j * np.abs(poles.imag).mean()
                steady = model.discrete * np.eye(block.n) - block.A
                is_finite = np.linalg.matrix_rank(steady) == block.n
                gain = block.dc_gain() - block.D if is_finite else np.full(block.D.shape, np.inf)
                rows.append((pole, gain, block.n))
        s = poles = np.array([row[0] for row in rows], complex)
        if model.discrete:  # in two parts, since a complex division makes NaN of log(0)
            s = np.log(np.abs(poles)) / model.dt + 1j * np.angle(poles) / model.dt
    gains = np.reshape([row[1] for row in rows], (-1, model.p, model.m))
    order, counts = np.argsort(np.abs(s)), np.array([row[2] for row in rows])
    return ModeTable(poles[order], s[order], gains[order], counts[order])

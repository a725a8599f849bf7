"""The public function `explore`, and the sliders and keys of its figure."""

from __future__ import annotations

import textwrap
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import control
import matplotlib.pyplot as plt
from matplotlib.figure import Figure
from matplotlib.widgets import Slider

from ...numerics.words import counted
from ...pipeline.call import OpenCall
from ...pipeline.options import whole_number
from ...report.internals import internals
from ...report.plots.panels import VERBATIM
from ...report.report import Report
from ...systems.types import System
from ..truncation.balred import balred
from .view import ExplorerView

# The change of order for each key. Matplotlib's toolbar already uses left and right.
_KEYS = {"up": 1, "down": -1}
_NAME = 22  # characters of a signal's name that fit beside its slider
_LINE = 150  # characters of a message that fit across the figure


def explore(
    sys: System, order: int | None = None, *, reducer: Callable[..., Any] = balred, **options: Any
) -> Explorer:
    """Choose the reduced order interactively, with a slider, a Bode plot and a step response.

    In a script, follow it with ``plt.show()``. In a notebook the slider needs an interactive
    backend, such as ``%matplotlib widget``; without one, set `order` and show `figure` again.

    Parameters
    ----------
    sys : LTI system
        Whatever `reducer` takes. For `controller_reduce` it is the controller, and the plant is
        passed as ``plant=``.
    order : int, optional
        The order to begin with. By default that of the option `tol` or `init`, or else half the
        states and at most 8.
    reducer : callable
        Any of controlmr's reducers.
    **options
        Those of `reducer`, such as `method` or `band`.

    Returns
    -------
    Explorer
        Its `order`, `reduced` and `report` are the current choice, and `code` is the line that
        gives it. Setting `order` moves the slider in its `figure`.

    Examples
    --------
    >>> import controlmr as mr
    >>> explorer = mr.explore(mr.gallery.flexible_structure(), method="matchdc")
    >>> explorer.order = 12
    >>> explorer.reduced.nstates, explorer.code
    (12, 'reduced = mr.balred(sys, 12, method="matchdc")')
    """
    return Explorer(OpenCall(reducer, sys, order, options))


class Explorer:
    """The figure that `explore` returns, with its current order, model and report.

    `figure` is the Matplotlib figure, and `slider` the widget for the order.
    """

    def __init__(self, call: OpenCall) -> None:
        self._call, self._order = call, call.first
        self._messages: dict[int, str] = {}
        if self.report.hsv is None:  # then the errors are all there is to choose an order by
            for order in call.survey():
                self._try(order)
        with plt.rc_context(control.rcParams):
            self.figure: Figure = plt.figure(figsize=(10, 6.6), layout="none")
            self._view = ExplorerView(self.figure)
            self._title = self.figure.suptitle("")
            self._code = self.figure.text(0.085, 0.075, "", family="monospace", **VERBATIM)
            self._message = self.figure.text(0.085, 0.06, "", color="C3", va="top", **VERBATIM)
            self._message.set_fontsize("x-small")
            self.slider = self._slider("Order", (0.085, 0.17, 0.84), call.min_order, call.highest)
            self._channel = self._view.strongest_channel(self.report)
            self._channel_sliders = self._sliders_of_channels()
        self._draw()
        # Matplotlib holds a method weakly, and a partial keeps the explorer alive with its figure.
        self.slider.on_changed(partial(Explorer._on_slider, self))
        connect = self.figure.canvas.mpl_connect
        connect("button_release_event", partial(Explorer._on_release, self))
        connect("button_press_event", partial(Explorer._on_click, self))
        connect("key_press_event", partial(Explorer._on_key, self))

    @property
    def order(self) -> int:
        """The order that is asked for. A method that cannot split a mode gives fewer states."""
        return self._order

    @order.setter
    def order(self, order: int) -> None:
        """The order that is asked for. A method that cannot split a mode gives fewer states."""
        order = whole_number(order, "order")
        self._call.report(order)  # unlike the slider, this warns and raises
        self._choose(order)

    @property
    def report(self) -> Report:
        """The report on the current model."""
        return self._call.report(self._order)

    @property
    def reduced(self) -> control.StateSpace:
        """The current model."""
        return self.report.reduced

    @property
    def code(self) -> str:
        """The line of Python that gives the current model."""
        return self._call.code(self._order)

    def __repr__(self) -> str:
        return f"<Explorer: {self.code}>"

    def _slider(self, label: str, place: tuple[float, float, float], low: int, high: int) -> Slider:
        panel = self.figure.add_axes((*place, 0.035))
        slider = Slider(panel, label, low, max(high, low + 1), valstep=1, initcolor="none")
        slider.drawon = False  # the figure is drawn once, when all of it has changed
        return slider

    def _sliders_of_channels(self) -> dict[int, Slider]:
        """Add a slider for the output (key 0) and the input (key 1), where there are several."""
        pair, sliders = self._view.responses(self.report).pair, {}
        for side, (label, names) in enumerate((("Output", pair.outputs), ("Input", pair.inputs))):
            if len(names) > 1:
                place = 0.085 + 0.47 * side, 0.12, 0.22
                sliders[side] = slider = self._slider(label, place, 0, len(names) - 1)
                slider.valtext.set(x=1.05, size="small", **VERBATIM)
                slider.label.set_x(-0.05)
                slider.on_changed(partial(Explorer._on_channel, self, side))
        return sliders

    def _draw(self, message: str = "") -> None:
        """Redraw the whole figure for the current order and channel, with a message below it."""
        report, highest = self.report, self._call.highest
        with plt.rc_context(control.rcParams):
            self._view.draw_orders(self._call.reports, self._order, highest)
            self._view.draw_responses(report, self._channel)
        if highest > self.slider.valmax:
            self.slider.valmax = highest
            self.slider.ax.set_xlim(self.slider.valmin, highest)
        _place(self.slider, self._order, str(self._order))
        pair = self._view.responses(report).pair
        for side, slider in self._channel_sliders.items():
            index = self._channel[side]
            name = (pair.outputs, pair.inputs)[side][index]
            _place(slider, index, textwrap.fill(name, _NAME, max_lines=2))
        name = f"{internals(report).measure.kind} {report.norm} error".lstrip()
        bound = "no bound" if report.bound is None else f"bound {report.bound:.4g}"
        self._title.set_text(
            f"{counted(report.order, 'state')}: {name} {report.error:.4g}, {bound}"
        )
        self._code.set_text(self.code)
        self._code.set_fontsize(min(10, 1080 / len(self.code)))  # it stays one line
        self._message.set_text(textwrap.fill(message, _LINE, max_lines=3))
        self.figure.canvas.draw_idle()

    def _try(self, order: int) -> bool:
        """Reduce to this order if that is new, and return whether there is a model.

        Warnings and errors are stored and shown in the figure, since a window may have no console.
        """
        if order not in self._call.reports and order not in self._messages:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", UserWarning)
                try:
                    self._call.report(order)
                    texts = [str(each.message) for each in caught]
                except ValueError as error:
                    texts = [f"order {order}: {error}"]
            self._messages[order] = "; ".join(dict.fromkeys(texts))
        return order in self._call.reports

    def _choose(self, order: int) -> None:
        """Go to this order. If it has no model, stay at the current one and show why."""
        self._order = order if self._try(order) else self._order
        self._draw(self._messages.get(order, ""))

    def _on_slider(self, value: float) -> None:
        """Follow the slider. A search is too slow to follow a drag, so it waits for the release."""
        is_quick = self._call.cheap or round(value) in self._call.reports
        if round(value) != self._order and (is_quick or not self.slider.drag_active):
            self._choose(round(value))
        else:
            self.figure.canvas.draw_idle()

    def _on_release(self, _: Any) -> None:
        if round(self.slider.val) != self._order:
            self._choose(round(self.slider.val))

    def _on_click(self, event: Any) -> None:
        """Go to the order that was clicked, unless the toolbar is zooming or panning."""
        is_free = not self.figure.canvas.widgetlock.locked()
        if event.inaxes is self._view.orders and event.button == 1 and is_free:
            self._choose_within_range(round(event.xdata))

    def _on_key(self, event: Any) -> None:
        if event.key in _KEYS:
            self._choose_within_range(self._order + _KEYS[event.key])

    def _choose_within_range(self, order: int) -> None:
        self._choose(min(max(order, self._call.min_order), self._call.max_order))

    def _on_channel(self, side: int, value: float) -> None:
        i, j = self._channel
        self._channel = (i, round(value)) if side else (round(value), j)
        self._draw()


def _place(slider: Slider, value: int, text: str) -> None:
    """Move a slider without triggering its callback."""
    slider.eventson = False
    slider.set_val(value)
    slider.eventson = True
    slider.valtext.set_text(text)

"""The public reducers, and a folder for each form of model or published method.

Start at `hinf_reduce.py`. It and `h2_reduce.py` pass their arguments to `unstructured.py`, which
chooses among the folders by the class of the system.

- Forms of model for the search: `stable/`, `delay/`, `dead_time/`, `positive/`, `ifni/`, `passive/`
  and `controller/`. Each has a module for its form, and most have their starts, their
  parametrisation, the test of their structure, a paper's LMIs and their public function.
- Methods without a search: `balanced/`, `coprime/`, `modal/` and `polytopic/`.
- Public functions on balancing: `balred.py`, `balreal.py`, `hsvd.py` and `hsv_plot.py`.
- `explorer/` is the figure with a slider for the order.

The other modules here are shared by several folders. `lmi_reducer.py` and `paper.py` are the common
parts of ``method="lmi"`` and ``method="paper"``. `ports.py`, `tested.py` and
`frequency_inequality.py` are for passive and negative-imaginary systems.
"""

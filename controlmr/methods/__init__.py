"""The public reducers, and a folder for each form of model or published method.

Start at `unstructured/`, which has `hinf_reduce` and `h2_reduce`, and chooses among the other
folders by the class of the system.

- Forms of model for the search: `stable/`, `delay/`, `dead_time/`, `positive/`, `ifni/`, `passive/`
  and `controller/`. Each has a module for its form, and most have their starts, their
  parametrisation, the test of their structure, a paper's LMIs and their public function.
- Methods without a search: `balanced/`, `coprime/`, `modal/` and `polytopic/`.
- `truncation/` has `balred` and the other public functions on balancing.
- `explorer/` is the figure with a slider for the order.
- Shared by several folders: `by_lmi/` for the LMI methods, and `ports/` for passive and
  negative-imaginary systems.
"""

"""Norms, stability, margins and simulation, with every guaranteed bound that needs no LMI.

Start at `norms.py`, which passes each class of system to its folder: `plain/`, `delay/`,
`uncertain/` (norm-bounded), `polytopic/` or `sparse/`. Every norm is returned as a `Gain`, from
`gain.py`: a value that is attained, and an upper bound. `margin.py` computes gain and phase margins
from the searches in `crossovers/`. `hidden_modes.py` words the result when hidden modes were left
out, and `simulation.py` computes time responses.

The header of each module behind a bound states its inequality and its hypotheses, and sorts the
steps into three kinds:

- Proved: the step holds in exact arithmetic, at every frequency and for every member.
- First order: a rounding allowance that neglects terms in the square of the machine precision.
  Nothing here uses interval arithmetic.
- Sampled: the step is checked at finitely many frequencies only.

In the formulas, |M| is the largest singular value of a matrix, |M|_F its Frobenius norm, M' its
transpose and M* its conjugate transpose.
"""

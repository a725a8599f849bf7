"""Modal truncation: keep some modes of a system unchanged, and drop the others.

Start at `reduce.py`, the public function. `modal_form.py` defines a system in modal states, which
`normal.py` computes for a structure and `general.py` for any other system. `selection.py` ranks the
modes, and `truncation.py` proposes the best that fit in an order. `plant.py` reports on the result,
whose error `error.py` measures and bounds, with the solves of `direct.py`.

A large sparse model first passes through `plants/sparse/modal_stage.py` if it is a structure, or
through `plants/sparse/modal_pencil.py` if its E and A are symmetric.
"""

"""A sampled frequency response as a plant.

Start at `plant.py`, which measures and bounds the error of a model at the samples. `measure.py`
says which samples count, and with what weights. `loewner.py` proves the floor. Those three are all
that a report's figures rest on.

The rest guides the search. `vector_fitting.py` fits sums of partial fractions, and `surrogate.py`
chooses the fit from which the starts of each order are made. `dead_time.py` makes a first guess of
a delay. `envelope.py` says where a model may go at frequencies without a sample, and `target.py`
adds a price on leaving it to the error that the engines minimise. `findings.py` has the notes.
"""

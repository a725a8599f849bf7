"""Operations on state-space realisations.

`scaling.py` scales states, time and gain, and `bilinear.py` maps between discrete and continuous
time. `wiring.py` interconnects systems with exact delays, and `perturbed.py` holds and
interconnects norm-bounded families. `factors.py` builds a realisation from zeros and poles, and
`exact.py` computes residuals in extra precision.
"""

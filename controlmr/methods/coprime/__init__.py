"""Reduction by coprime factors, and balanced truncation of delay systems after Yoo (2004).

Start at `reduce.py`. `factors.py` computes the factors and the stability margin, and `plant.py`
presents the stacked factors to the pipeline as the system to reduce. For delay systems, `yoo.py`
has the paper's LMIs, `gramians.py` solves them and states the bound, and `balancer.py` truncates.
"""

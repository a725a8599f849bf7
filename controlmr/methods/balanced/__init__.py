"""The classical balancing methods for a plain system.

`balancer.py` is the reducer behind `balred`. `starts.py` turns the same models into starts for the
optimising reducers. The algorithms themselves are in `numerics/balancing/`.
"""

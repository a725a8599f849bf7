"""The local optimiser behind the minimax and the least-squares engines.

Start at `levenberg_marquardt.py`. Each of its steps solves the problem of `quadratic_programme.py`.
`soft_maximum.py` has the minimax engine's smooth cost and its derivatives. A large minimax fit also
takes the cheaper steps of `bfgs.py`. No guarantee rests on any of these.
"""

"""The public functions on balancing.

`balred.py` reduces, `balreal.py` returns the balanced realisation, `hsvd.py` the Hankel singular
values, and `hsv_plot.py` draws them. The reducers behind them are in `balanced/` and `coprime/`.
"""

"""Read delimited text, as spreadsheets, instruments, MATLAB and NumPy write it.

`layout.py` finds the cells that hold numbers, and `decimals.py` gives them their values. For the
matrices of a model, `order.py` then lines up the names of their rows and columns. For a frequency
response, `frequency.py` combines the columns, which `headers.py` identifies.
"""

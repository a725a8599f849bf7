"""What passive and negative-imaginary systems share.

`checks.py` refuses a system whose inputs and outputs cannot be ports. `tested.py` prepares a system
for the public tests of either property, and `storage.py` proves the property from the signs of the
matrices where it can. `frequency_inequality.py` makes either property a constraint of a fit.
"""

"""
Choosing the order by looking
=============================

Drag the slider until the Bode plot and the step response are close enough. This script also makes
the picture in the manual, if it is given a file to write: ``docs/explorer.png``.
"""

import sys

import matplotlib.pyplot as plt
from PIL import Image

import controlmr as mr

explorer = mr.explore(mr.gallery.flexible_structure(), 6, method="matchdc")
for order in (12, 30, 20):  # as moving the slider does
    explorer.order = order
print(explorer.code)

for path in (name for name in sys.argv[1:] if name.endswith(".png")):
    explorer.figure.savefig(path, dpi=80)
    Image.open(path).convert("RGB").quantize(128).save(path, optimize=True)  # a third of the size
plt.show()

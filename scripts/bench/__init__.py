"""Benchmarks beside the peers: python3 scripts/dev.py bench [NAME ...] [--against COMMIT].

Importing this package, before NumPy, limits every library to one thread.
"""

import os

os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1", MKL_NUM_THREADS="1")

"""Speed, memory and accuracy, measured against peers and published tables."""

import os

# Before NumPy loads, so that every solver, ours and the peers', gets one thread.
for _library in ("OMP", "OPENBLAS", "MKL", "NUMBA", "RAYON"):
    os.environ[f"{_library}_NUM_THREADS"] = "1"

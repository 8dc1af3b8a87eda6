"""Settings that must be in place before NumPy, SciPy and matplotlib load."""

import os

os.environ["SCIPY_ARRAY_API"] = "1"  # scikit-learn skips one check without it
os.environ["MPLBACKEND"] = "Agg"
# The problems are small, so threads only get in the way of parallel test workers.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

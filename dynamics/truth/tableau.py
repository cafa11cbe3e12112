"""The Butcher tableau of Dormand and Prince's eighth-order Runge-Kutta method."""

import numpy as np
from scipy.integrate import DOP853

# Numba builds an array into a kernel as a constant only if it is contiguous.
MATRIX = np.ascontiguousarray(DOP853.A)
WEIGHTS = np.ascontiguousarray(DOP853.B)
NODES = np.ascontiguousarray(DOP853.C)

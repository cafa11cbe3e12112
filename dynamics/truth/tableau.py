"""The eighth-order Runge-Kutta method of Dormand and Prince."""

import numpy as np
from scipy.integrate import DOP853

MATRIX, WEIGHTS, NODES = (np.array(getattr(DOP853, name)) for name in "ABC")

"""Physical constants in SI. The Earth's are those of JGM-3 (Tapley et al. 1996)."""

MU = 3.986004415e14
EARTH_RADIUS = 6378136.3
J2 = 1.0826360229829945e-3
EARTH_SPIN = 7.292115e-5
STANDARD_GRAVITY = 9.80665

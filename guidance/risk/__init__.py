"""Linear covariance analysis: the risk that a flight breaks a limit, and plans that bound it."""

"""A thruster that is fixed to the body, which can turn only so fast."""

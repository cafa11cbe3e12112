"""Weak duality: lower bounds on the delta-v, and proofs that no plan exists."""

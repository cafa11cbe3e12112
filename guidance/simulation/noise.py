"""`Noise`, under the name by which the simulator knows it."""

from guidance.uncertainty.noise import Noise as Noise

"""`Dispersion`, under the name by which campaigns know it."""

from guidance.uncertainty.dispersion import MAX_PERCENT as MAX_PERCENT
from guidance.uncertainty.dispersion import Dispersion as Dispersion

"""What a planner believes about relative motion."""

from dynamics.models.base import Model
from dynamics.models.double_integrator import DoubleIntegrator
from dynamics.models.hcw import HCW
from dynamics.models.j2 import NonlinearJ2
from dynamics.models.roe import MeanRoe, lpv_matrices
from dynamics.models.yamanaka_ankersen import YamanakaAnkersen

MODELS: dict[str, type[Model]] = {
    "j2": NonlinearJ2,
    "hcw": HCW,
    "yamanaka-ankersen": YamanakaAnkersen,
    "roe": MeanRoe,
}
"""The models of motion about an orbit."""
DEEP_SPACE_MODELS: dict[str, type[Model]] = {"double-integrator": DoubleIntegrator}

__all__ = ["HCW", "MeanRoe", "Model", "NonlinearJ2", "YamanakaAnkersen", "lpv_matrices"]

"""Unit quaternions (x, y, z, w) with Hamilton's product, which turn body vectors into a frame.

This is the convention of SciPy's `Rotation`. Every function broadcasts over leading axes.
"""

import numpy as np
from scipy.spatial.transform import Rotation

from dynamics.arrays import Array
from dynamics.frames import rtn_axes

# The matrix that multiplies by a quaternion from the left.
_PARTS = np.array([[3, 2, 1, 0], [2, 3, 0, 1], [1, 0, 3, 2], [0, 1, 2, 3]])
_SIGNS = np.array([[1.0, -1, 1, 1], [1, 1, -1, 1], [-1, 1, 1, 1], [-1, -1, -1, 1]])
_INVERSE = np.array([-1.0, -1.0, -1.0, 1.0])
_NADIR_IN_RTN = Rotation.from_matrix([[0, 0, -1], [1, 0, 0], [0, -1, 0]]).as_quat()


def product(first: Array, second: Array) -> Array:
    """Return the attitude `first`, turned by `second` about its own axes."""
    return np.asarray(((first[..., _PARTS] * _SIGNS) @ second[..., None])[..., 0])


def inverse(quaternion: Array) -> Array:
    return np.asarray(quaternion * _INVERSE)


def rotate(quaternion: Array, vector: Array) -> Array:
    """Return a body vector in the frame's axes."""
    pure = np.concatenate([vector, np.zeros_like(vector[..., :1])], axis=-1)
    return product(product(quaternion, pure), inverse(quaternion))[..., :3]


def from_turn(turn_rad: Array) -> Array:
    """Return the quaternion of a rotation vector: the axis times the angle."""
    half = np.linalg.norm(turn_rad, axis=-1, keepdims=True) / 2
    return np.concatenate([turn_rad * np.sinc(half / np.pi) / 2, np.cos(half)], axis=-1)


def canonical(quaternion: Array) -> Array:
    """Return q or -q, the same one for both: the first of w, z, y, x that is not 0 is positive."""
    leading = np.sign(quaternion) @ np.array([1.0, 2.0, 4.0, 8.0])
    return np.asarray(quaternion * np.sign(leading)[..., None])


def shortest(start: Array, end: Array) -> Array:
    """Return the quaternion that turns `start` to `end` the short way, in the axes of `start`."""
    return canonical(product(inverse(start), end))


def turn_between(start: Array, end: Array) -> Array:
    """Return `shortest` as a rotation vector, in radians."""
    vector, scalar = np.split(shortest(start, end), [3], axis=-1)
    half = np.arctan2(np.linalg.norm(vector, axis=-1, keepdims=True), scalar)
    return np.asarray(2 * vector / np.sinc(half / np.pi))


def nadir_frame(state_eci: Array) -> tuple[Array, Array]:
    """Return the Earth-pointing frame's attitude, and its rate in rad/s in its own axes.

    Its z points to the Earth's centre, and its y against the orbit's normal.
    """
    axes, rate = rtn_axes(state_eci)
    rtn = Rotation.from_matrix(axes.reshape(-1, 3, 3)).as_quat().reshape(*rate.shape, 4)
    return product(inverse(rtn), _NADIR_IN_RTN), rate[..., None] * np.array([0.0, -1.0, 0.0])

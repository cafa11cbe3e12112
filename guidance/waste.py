"""Notices a result that arrives, but at many times the fuel that another method would use."""

_MANY_TIMES = 5.0
_NEGLIGIBLE_M_S = 1e-3
_BETTER = {
    "lambert": 'the method "impulsive" or "centralized"',
    "decentralized": 'the method "centralized"',
}


def waste_warning(
    method: str,
    objective: str,
    delta_v_m_s: float | None,
    stepped_m_s: float | None,
    least_m_s: float | None,
) -> str:
    """Return what to say of a delta-v far above its bounds, on the same steps and on any; or ""."""
    bound = least_m_s or stepped_m_s
    if not (delta_v_m_s and bound) or delta_v_m_s < _MANY_TIMES * bound + _NEGLIGIBLE_M_S:
        return ""
    if stepped_m_s and stepped_m_s > 2 * bound:
        better = 'more steps, or the method "impulsive"'
    elif method in _BETTER:
        better = _BETTER[method]
    elif objective != "fuel":
        better = 'objective = "fuel"'
    else:
        return ""  # The constraints cost this, and no other method would do better.
    times = f"{delta_v_m_s / bound:,.0f} times"
    return f"this uses {times} the lower bound of {bound:.4g} m/s; try {better}"

"""What a record says of how it was made."""

from dynamics.environment import utc_text
from guidance.results import Flight, Plan


def version() -> str | None:
    """Return the installed release, or None for a checkout that is not installed."""
    from importlib import metadata

    try:
        return metadata.version("formation-guidance")
    except metadata.PackageNotFoundError:
        return None


def provenance(result: Flight | Plan) -> dict[str, str | None]:
    return {
        "method": result.method,
        "model": result.model,
        "solver": result.solver,
        "epoch": utc_text(result.problem.environment.epoch),
        "version": version(),
    }

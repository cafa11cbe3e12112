"""What a record says of how it was made."""

from guidance.results import Flight


def version() -> str | None:
    """Return the installed release, or None for a checkout that is not installed."""
    from importlib import metadata

    try:
        return metadata.version("formation-guidance")
    except metadata.PackageNotFoundError:
        return None


def provenance(flight: Flight) -> dict[str, str | None]:
    return {
        "version": version(),
        "epoch": flight.problem.environment.epoch.isoformat().replace("+00:00", "Z"),
        "method": flight.method,
        "model": flight.model,
        "solver": flight.solver,
    }

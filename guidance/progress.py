"""Progress reports, on the same channel as those of the truth's propagator."""

from dynamics.progress import Watcher, report_progress, watching

__all__ = ["Watcher", "report_progress", "watching"]

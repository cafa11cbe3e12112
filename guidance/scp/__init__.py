"""The one SCP engine. docs/formulation.md states its problem, and defines its names."""

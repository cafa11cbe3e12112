"""Plan formation manoeuvres, and fly them through the truth."""

from dynamics.lazy import names_from_stub as _names_from_stub

# To add a public name, add its line to __init__.pyi.
__all__, __getattr__, __dir__ = _names_from_stub(__name__)

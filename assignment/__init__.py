"""Place assignment: costs in, slots out."""

from assignment.costs import Assignment, AssignmentError
from assignment.exact import bottleneck, hungarian, linear_program
from assignment.lazy import lazy

__all__ = ["Assignment", "AssignmentError", "bottleneck", "hungarian", "lazy", "linear_program"]

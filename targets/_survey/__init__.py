"""Reads a table as a household survey, in any of its layouts."""

from targets._survey.survey import Survey

__all__ = ["Survey"]  # A survey that release 0.1.0 pickled is looked for here.

"""Observed data: tables, and how a simulation is compared with them."""

from targets._errors import DataError
from targets._tables import Table, read_table

__all__ = ["DataError", "Table", "read_table"]

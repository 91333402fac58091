"""Reads a file or a DataFrame as columns of text, and records what was understood."""

from targets._tables.read import read_table

__all__ = ["read_table"]

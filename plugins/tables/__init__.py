"""Text tables of numbers, read as people save them."""

from ._table import Table, parse_table, read_table

__all__ = ["Table", "parse_table", "read_table"]

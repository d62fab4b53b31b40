"""The old name of `time_columns`."""

from xdrift.readers.tables.time_columns import read

__all__ = ["read"]

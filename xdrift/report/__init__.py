"""One page with the whole analysis of a set of drifters, and its fields as netCDF."""

from xdrift.report.writing import write_report

__all__ = ["write_report"]

"""Long-term transport, as a Markov chain on ocean cells."""

from xdrift.analysis.transport.building import transfer_operator
from xdrift.analysis.transport.operator import TransferOperator, load_operator

__all__ = ["TransferOperator", "load_operator", "transfer_operator"]

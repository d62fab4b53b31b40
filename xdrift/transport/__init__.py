"""Long-term transport, as a Markov chain on ocean cells."""

from xdrift.transport.building import transfer_operator
from xdrift.transport.operator import TransferOperator, load_operator

__all__ = ["TransferOperator", "load_operator", "transfer_operator"]

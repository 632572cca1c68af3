"""Real messages through the network, with nested lattice codes.

The files follow the signal: `_code` encodes, `_relay` combines and decodes, `_destination` solves,
and `_transmit` joins them. `_lattices` holds the geometry.
"""

from cmfkit.coding._code import NestedCode
from cmfkit.coding._transmit import Transmission, transmit

__all__ = ["NestedCode", "Transmission", "transmit"]

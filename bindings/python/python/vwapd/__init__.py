"""Session and rolling VWAP with the arithmetic of the vwapd daemon, equal to the bit."""

from ._calc import ReadWarning, calc, read
from ._native import VERSION, VWAP, RollingVWAP
from ._table import Table

__version__ = VERSION
__all__ = ["VWAP", "ReadWarning", "RollingVWAP", "Table", "calc", "read"]

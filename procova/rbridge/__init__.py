"""R from Python, through rpy2: prove a fit in R, and move frames both ways.

It needs R, and the extra `r`; see docs/r.md.
"""

from procova.r.conversion import from_r, to_r
from procova.r.runtime import RError
from procova.rbridge.actg175 import load_actg175
from procova.rbridge.comparison import Crosscheck, crosscheck

__all__ = ["Crosscheck", "RError", "crosscheck", "from_r", "load_actg175", "to_r"]

"""R from Python: prove a fit in R, and move frames both ways.

`crosscheck` needs only R. The rest needs rpy2 too, from the extra `r` or `r-new`; see docs/r.md.
"""

from procova.r.conversion import from_r, to_r
from procova.r.runtime import RError
from procova.rbridge.actg175 import load_actg175
from procova.rbridge.comparison import Crosscheck, crosscheck

__all__ = ["Crosscheck", "RError", "crosscheck", "from_r", "load_actg175", "to_r"]

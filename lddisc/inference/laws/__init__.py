"""Name the short formula, if there is one, that matches a learned kernel to within its uncertainty."""

from lddisc.inference.laws.naming import law_of
from lddisc.inference.laws.selection import Law, find_law

__all__ = ["Law", "find_law", "law_of"]

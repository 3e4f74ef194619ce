"""The random fields: which vertex has which distribution, and the integrals over them.

assignment.py     reads the arguments `fields` and `h`
distributions.py  the one interface that the solvers use: draw values, or list quadrature nodes
rules.py          the quadrature rules
groups.py         how far each distribution's tails must be followed
quadrature.py     the integrals of Eqs. 21 and 27, refined until they are accurate

The other files adapt scipy to that interface, and can be skipped:

classic.py        scipy.stats.norm and its kind
newstyle.py       scipy.stats.Normal and its kind
tabulated.py      distributions for which scipy has no quick quantiles
"""

from .assignment import Fields, given_realizations, realization

__all__ = ["Fields", "given_realizations", "realization"]

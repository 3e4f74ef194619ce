"""Names for the types in signatures.

Those in quotes belong to libraries that are slow to import, so only a type checker resolves them.
"""

import os
from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

from numpy.typing import ArrayLike, NDArray

if TYPE_CHECKING:
    import networkx as nx
    import pandas as pd
    from scipy import stats

Array = NDArray[Any]
FilePath = str | os.PathLike[str]
Labels = Sequence[Hashable]  # of the vertices, in order
DataFrame: TypeAlias = "pd.DataFrame"
NetworkxGraph: TypeAlias = "nx.Graph"

# Numbers in the graph's order, or keyed by vertex or by edge. A Series is an ArrayLike.
Values: TypeAlias = ArrayLike | Mapping[Any, ArrayLike]

FrozenDistribution: TypeAlias = "stats.distributions.rv_frozen"
# scipy's distributions have no common base class; docs/reference.md lists all that are accepted.
ScipyDistribution: TypeAlias = (
    "FrozenDistribution | stats.rv_continuous | stats.rv_discrete | stats.Normal | stats.Mixture"
    " | stats.gaussian_kde"
)
FieldsLike: TypeAlias = (
    "ScipyDistribution | Sequence[ScipyDistribution] | Mapping[Any, ScipyDistribution] | Values"
)

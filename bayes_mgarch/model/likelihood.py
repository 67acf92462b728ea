"""A likelihood as a graph, with placeholders for the data."""

from collections.abc import Callable

from bayes_mgarch.data.returns import Returns
from bayes_mgarch.model.filtered import Filtered
from bayes_mgarch.model.placeholders import Placeholders
from bayes_mgarch.model.process import Process
from bayes_mgarch.model.structure import Structure
from bayes_mgarch.parts.arrays import Context, Values


class Likelihood:
    """The likelihood of a model's returns. The second stage of a fit has others of its own."""

    def __init__(self, structure: Structure) -> None:
        self.structure = structure
        self.data = Placeholders(structure)

    def filter(self, p: Values) -> Filtered:
        """Give the paths and the log-likelihood at symbolic parameters."""
        return Process(self.structure).filter(p, self.data.returns, self.data.sample)

    def bind(self, returns: Returns, context: Context, n_fitted: int | None = None) -> dict:
        """Give the value of each placeholder."""
        return self.data.bind(returns, context, n_fitted)


#: Makes a structure's likelihood. Graphs are cached by it, so it must be hashable.
type LikelihoodKind = Callable[[Structure], Likelihood]

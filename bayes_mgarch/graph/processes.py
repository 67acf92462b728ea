"""The choice of the process that runs a model."""

from bayes_mgarch.graph.chain import Chain
from bayes_mgarch.graph.marginwise import Marginwise
from bayes_mgarch.graph.process import Process
from bayes_mgarch.graph.structure import Structure


def process_of(structure: Structure) -> Process:
    """Give the process that runs a model."""
    return Marginwise(structure) if structure.marginwise else Chain(structure)

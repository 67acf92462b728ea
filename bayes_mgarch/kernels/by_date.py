"""A log-likelihood by date whose sum PyTensor computes in a faster way."""

from collections.abc import Sequence
from typing import Any

import pytensor.tensor as pt
from pytensor.gradient import disconnected_type
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.graph.rewriting.basic import node_rewriter
from pytensor.tensor.math import Sum
from pytensor.tensor.rewriting.basic import register_canonicalize, register_specialize


class ByDate(Op):
    """The first of two inputs. The second is its sum, which rewrites use if only that is wanted."""

    __props__ = ()

    def make_node(self, terms: Any, total: Any) -> Apply:
        """Make the node."""
        return Apply(self, [pt.as_tensor(terms), pt.as_tensor(total)], [pt.as_tensor(terms).type()])

    def perform(self, node: Apply, inputs: Sequence[Any], output_storage: Any) -> None:
        """Run in a graph that was not rewritten."""
        output_storage[0][0] = inputs[0].copy()

    def infer_shape(self, *arguments: Any) -> list[Any]:
        """Give the shape of the terms."""
        return [arguments[-1][0]]

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        """Say that the result depends only on the terms."""
        return [[True], [False]]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        """Pass the cotangent to the terms."""
        return [cotangents[0], disconnected_type()]


@register_canonicalize
@node_rewriter([Sum])
def total_of_dates(fgraph: Any, node: Apply) -> list[Any] | None:
    """Replace the sum over all dates by the total."""
    source = node.inputs[0].owner
    if source is None or not isinstance(source.op, ByDate) or node.outputs[0].ndim:
        return None
    return [source.inputs[1]]


@register_specialize
@node_rewriter([ByDate])
def terms_of_dates(fgraph: Any, node: Apply) -> list[Any]:
    """Drop the total where the terms themselves are wanted."""
    return [node.inputs[0]]

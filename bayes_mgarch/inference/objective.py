"""What the sampler needs of a posterior, whether it is one model's or a user's whole graph."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from pymc.logprob.transforms import IntervalTransform, LogOddsTransform
from pytensor.graph.replace import graph_replace

from bayes_mgarch.adapters.compiler import interval_bounds
from bayes_mgarch.inference.mcmc.reparameterisation import Reparameterisation
from bayes_mgarch.inference.mcmc.straightening import Straightening
from bayes_mgarch.kernels.lanes import LaneProgram
from bayes_mgarch.kernels.tape import Program, lower
from bayes_mgarch.model.free import Free, per_coordinate
from bayes_mgarch.numerics import double_precision
from bayes_mgarch.parts.arrays import KERNEL
from bayes_mgarch.parts.sample import Effort


def kind_of(transform: Any, variable: Any) -> str:
    """Say whether a variable's coordinate is a logit, a log, or plain."""
    if isinstance(transform, IntervalTransform):
        bounds = interval_bounds(transform, variable)
        return "log" if any(bound is None for bound in bounds) else "logit"
    if isinstance(transform, LogOddsTransform):
        return "logit"
    return "log" if transform else "plain"


class Symbolic:
    """A log density as a graph of unconstrained values.

    Attributes
    ----------
    inputs : dict
        The shape of each value variable, in the order of a point's coordinates.
    log_density, constraints : Variable
        The log density, and the term of it that imposes the constraints.
    kinds : ndarray
        The `kind_of` each coordinate.
    """

    inputs: dict[Any, tuple[int, ...]]
    log_density: Any
    constraints: Any
    kinds: np.ndarray

    @cached_property
    @double_precision()
    def reparameterised(self) -> tuple[Any, Reparameterisation, list[Any]]:
        """Placeholders for a point and its coordinates, and the log density and constraints."""
        point = pt.dvector("point")
        pieces = {}
        first = 0
        coordinates = Reparameterisation(pt.lvector(), pt.dvector(), pt.lvector(), pt.dvector())
        logits, logs, log_slopes = coordinates.images(KERNEL, point)
        plain = point[coordinates.between].set(logits)[coordinates.above].set(logs)
        for variable, shape in self.inputs.items():
            end = first + math.prod(shape)
            pieces[variable] = plain[first:end].reshape(shape).astype(variable.dtype)
            first = end
        log_density, constraints = graph_replace([self.log_density, self.constraints], pieces)
        return point, coordinates, [log_density + log_slopes.sum(), constraints]


class Objective(ABC):
    """A posterior density on given data. A point is a flat vector of unconstrained values.

    Attributes
    ----------
    free : sequence of Free
        What is sampled, in the order of a point's coordinates.
    size : int
        The number of coordinates.
    effort : Effort
        The sampler's defaults.
    softness : float
        The width to which jumps and constraints are smoothed. It is 0 in the exact density.
    n_series : int
        The number of series.
    has_walls : bool
        Whether the density may be zero at the usual guesses.
    """

    def __init__(
        self, graph: Symbolic, known: Mapping, n_dates: int, free: Sequence[Free], effort: Effort
    ) -> None:
        self._symbolic = graph
        self._known = dict(known)
        self._n_dates = n_dates
        self.free = free
        self.size = sum(x.size for x in free)
        self.effort = effort
        self.softness = 0.0
        self.n_series = 1
        self.has_walls = effort.constrained

    @double_precision()
    def lower(self, outputs: list[Any], inputs: Any = None) -> Program:
        """Give a program of the point, or of other `inputs`, that computes these variables."""
        return lower(inputs or self._symbolic.inputs, outputs, self._known, self._n_dates)

    @cached_property
    def program(self) -> Program:
        """The log posterior density, unnormalised, with the Jacobian of the transforms."""
        return self.lower([self._symbolic.log_density])

    @property
    def batch(self) -> Program | LaneProgram:
        """The same, for many points at once and without a gradient."""
        return self.program

    def reparameterised(
        self, reparameterisation: Reparameterisation, constraints_only: bool = False
    ) -> Program:
        """Give the log density, or the constraints' term of it alone, in other coordinates."""
        point, placeholders, (log_density, constraints) = self._symbolic.reparameterised
        known = self._known | dict(zip(placeholders, reparameterisation, strict=True))
        output = constraints if constraints_only else log_density
        return lower({point: (self.size,)}, [output], known, self._n_dates)

    def straightened(
        self, reparameterisation: Reparameterisation, straightening: Straightening
    ) -> Program:
        """Give the log density in the coordinates that `straightening` maps to the others."""
        point, placeholders, (log_density, _) = self._symbolic.reparameterised
        known = self._known | dict(zip(placeholders, reparameterisation, strict=True))
        straight = pt.dvector("straight")
        bent, log_slope = straightening.image(straight)
        output = graph_replace(log_density, {point: bent}) + log_slope
        return lower({straight: (self.size,)}, [output], known, self._n_dates)

    def reparameterisation(self, centre: np.ndarray, spread: np.ndarray) -> Reparameterisation:
        """Give coordinates that suit a posterior with this centre and standard deviations."""
        kinds = self._symbolic.kinds
        per = partial(per_coordinate, self.free)
        usual = (kinds == "logit") | per(lambda free: free.parameter.closed)
        stated = per(lambda free: free.parameter.leans is not None)
        leans = np.where(stated, per(lambda x: bool(x.parameter.leans)), usual)
        return Reparameterisation.fitted(
            leans & (kinds == "logit"), leans & (kinds == "log"), centre, spread
        )

    @property
    def has_exact_conditions(self) -> bool:
        """Whether the density is also zero at any point that is not `admissible`."""
        return self.effort.constrained and not self.softness

    def log_density(self, points: np.ndarray) -> np.ndarray:
        """Evaluate `program` at each row. Give -inf where it is undefined or a constraint fails."""
        values = self.batch.map(points)[0]
        finite = np.flatnonzero(np.isfinite(values))
        if self.has_exact_conditions and len(finite):
            values[finite[~self.admissible(points[finite])]] = -np.inf
        return np.where(np.isnan(values), -np.inf, values)

    def monitored(self, points: np.ndarray) -> pd.DataFrame:
        """Give the quantities whose mixing is judged, with a row for each point."""
        return pd.DataFrame(self.labelled(points))

    @abstractmethod
    def softened(self, softness: float) -> Self:
        """Give the smoothed density, in which jumps and constraints are softened to this width."""

    @abstractmethod
    def admissible(self, points: np.ndarray) -> np.ndarray:
        """Mark the rows that meet the exact conditions, which the constraints only approximate."""

    @abstractmethod
    def guess(self, alternative: int = 0) -> np.ndarray:
        """Give a typical point."""

    @abstractmethod
    def units(self) -> np.ndarray:
        """Give a typical step in each coordinate."""

    @abstractmethod
    def scattered_points(self, n: int, rng: np.random.Generator) -> np.ndarray:
        """Give points from all over the prior, as rows."""

    @abstractmethod
    def labelled(self, points: np.ndarray) -> dict[str, np.ndarray]:
        """Give the value of each coefficient at the rows, by its label."""

"""What every sampler takes and gives."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayes_mgarch.exceptions import ModelError, check_choice, check_count, check_probability
from bayes_mgarch.inference.mcmc.diagnosis import MIN_ESS, Diagnosis, diagnose
from bayes_mgarch.parts.sample import Effort
from bayes_mgarch.threads import available_cores

#: With `ess`, this many draws are kept for each effective one. Fewer would seldom pass R-hat.
_DRAWS_PER_EFFECTIVE = 2.5
#: With `ess`, no chain is shorter than this, as R-hat could not pass however well it mixed.
_SHORTEST = 100


@dataclass(frozen=True)
class Settings:
    """The arguments of `Model.sample` that steer the sampler."""

    draws: int = 1000
    tune: int | None = None
    chains: int = 4
    target_accept: float | None = None
    cores: int | None = None
    progressbar: bool = False
    thin: int | None = None
    ess: int | None = None
    sampler: str = "auto"

    @classmethod
    def of(cls, draws: int | None = None, **options: Any) -> "Settings":
        """Give settings whose `draws`, if they are not stated, are the default or suit `ess`."""
        ess = options.get("ess")
        if draws is None and ess is not None:
            chains = options.get("chains", cls.chains)
            check_count("ess", ess, 1)
            check_count("chains", chains, 1)
            draws = max(math.ceil(_DRAWS_PER_EFFECTIVE * max(ess, MIN_ESS) / chains), _SHORTEST)
        return cls(cls.draws if draws is None else draws, **options)

    def __post_init__(self) -> None:
        for name in ("draws", "chains", "tune", "cores", "thin", "ess"):
            value = getattr(self, name)
            if value is not None or name in ("draws", "chains"):
                check_count(name, value, 1)
        check_choice("sampler", self.sampler, ("auto", "nuts", "mixture"))
        if self.target_accept is not None:
            check_probability("target_accept", self.target_accept)
        if self.ess is not None and self.draws < max(1.5 * self.ess / self.chains, _SHORTEST):
            raise ModelError(
                f"{self.chains} chains of {self.draws} draws are too few for an ess of {self.ess}. "
                "Leave draws out."
            )

    @property
    def n_cores(self) -> int:
        """The number of threads that may work at once."""
        return self.cores or available_cores()

    @property
    def side_by_side(self) -> int:
        """The number of fits of one series that run at once. NUTS shares out its chains instead."""
        return 1 if self.sampler == "nuts" else self.n_cores


@dataclass(frozen=True, eq=False)
class Chains:
    """Unconstrained points and the sampler's statistics, by chain and draw.

    `problems` are reasons for doubt that the draws themselves do not show, in words, and `notes`
    what else is worth knowing. `thin` is the number of transitions for each draw. `run_until` adds
    the `monitored` quantities, and their `mixing`: R-hat and the effective sizes.
    """

    points: np.ndarray
    statistics: dict[str, np.ndarray]
    problems: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    interrupted: bool = False
    thin: int = 1
    monitored: pd.DataFrame = field(default_factory=pd.DataFrame)
    mixing: pd.DataFrame = field(default_factory=pd.DataFrame)

    @cached_property
    def diagnosis(self) -> Diagnosis:
        """The verdict on the `mixing` and the statistics."""
        return diagnose(self.mixing, self.statistics, self.problems, self.notes)

    @property
    def flat(self) -> np.ndarray:
        """The points, with chains joined."""
        n_chains, n_draws, size = self.points.shape
        return self.points.reshape(n_chains * n_draws, size)

    def thinned(self, step: int) -> "Chains":
        """Keep every `step`-th draw."""
        statistics = {name: values[:, ::step] for name, values in self.statistics.items()}
        return replace(self, points=self.points[:, ::step], statistics=statistics, thin=step)


class Sampler:
    """A way to draw from one posterior. `run_until` decides for how long.

    Attributes
    ----------
    effort : Effort
        The default settings.
    """

    effort = Effort()

    def run(self, settings: Settings, rng: np.random.Generator) -> Chains:
        """Make one run, and thin it to `settings.draws` for each chain."""
        raise NotImplementedError

    def remixed(self, chains: Chains, settings: Settings, rng: np.random.Generator) -> Chains:
        """Give draws that mix better than these, if there is a cheaper way than a longer run."""
        return chains

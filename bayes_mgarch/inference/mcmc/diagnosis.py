"""Whether a posterior sample can be trusted, in figures and in words."""

import html
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats

from bayes_mgarch.console import printable
from bayes_mgarch.exceptions import listed
from bayes_mgarch.kernels.mixing import measures

MAX_R_HAT = 1.01
MIN_ESS = 400
MAX_DIVERGENT = 0.005
MAX_AT_DEPTH_LIMIT = 0.01
MIN_BFMI = 0.3
_FIGURES = pd.Index(["r_hat", "ess_bulk", "ess_tail"])
#: Mixing is measured for this many quantities at a time, which bounds the memory.
_ROWS = 32
#: Limits for deciding that persistence presses on its bound of 1. Each pair is the largest ratio
#: of mean to standard deviation, and the largest median, of the distance from the bound.
#:
#: That distance is roughly a normal truncated at 0. Its ratio is 1.32 if the peak of the normal is
#: on the bound, and falls towards 1 as the peak moves beyond it. The median is limited too, because
#: far from the bound, or in a short sample, a density that rises towards it may be the prior's own.
PRESSES = (1.25, 0.02)
PRESSES_HARD = (1.13, 0.005)


@dataclass(frozen=True)
class Diagnosis:
    """Whether a posterior sample can be trusted, in figures and in words.

    `Posterior.diagnose` makes it. Printing it gives the verdict, the problems and the notes.
    R-hat and the effective sample sizes cover every sampled entry, and every row of the summary
    that is finite and varies between draws. They are NaN if the chains are too short to check.

    Attributes
    ----------
    ok : bool
        Whether `problems` is empty.
    problems : tuple of str
        Each reason for doubt, with what to do about it.
    notes : tuple of str
        What is worth knowing, but is no reason to distrust the draws.
    max_r_hat : float
        The largest R-hat. A value above 1.01 is a problem.
    min_ess_bulk : float
        The smallest bulk effective sample size, over all chains together. A value under 400 is a
        problem.
    min_ess_tail : float
        The same for the tails, at the 5% and 95% quantiles.
    divergent : float
        The share of draws that diverged, from 0 to 1. A share of 0.005 or more is a problem.
    at_depth_limit : float
        The share of draws that were cut short at the largest tree depth. A share above 0.01 is a
        problem.
    min_bfmi : float
        The lowest Bayesian fraction of missing information among the chains. A value under 0.3 is
        a problem.
    by_series : pandas.DataFrame or None
        For a staged fit, these figures for each series and then for the ``"(correlation)"``, with
        the `problems` and `notes` of each as text. It is None for a joint fit.

    References
    ----------
    Betancourt, M. (2017). A conceptual introduction to Hamiltonian Monte Carlo. arXiv:1701.02434.
    """

    problems: tuple[str, ...]
    notes: tuple[str, ...]
    max_r_hat: float
    min_ess_bulk: float
    min_ess_tail: float
    divergent: float
    at_depth_limit: float
    min_bfmi: float
    by_series: pd.DataFrame | None = field(default=None, compare=False)

    @property
    def ok(self) -> bool:
        """Whether there is no problem."""
        return not self.problems

    @printable
    def __str__(self) -> str:
        verdict = "Sampling looks sound" if self.ok else "Sampling is in doubt"
        figures = (
            f"R-hat at most {self.max_r_hat:.3f}, effective sample size at least "
            f"{min(self.min_ess_bulk, self.min_ess_tail):.0f}, {self.divergent:.2%} divergent"
        )
        return "\n".join(
            [f"{verdict}: {figures}.", *(f"- {remark}" for remark in self.problems + self.notes)]
        )

    __repr__ = __str__

    def _repr_html_(self) -> str:
        return f"<p>{html.escape(str(self)).replace(chr(10), '<br>')}</p>"


def mixing(draws: pd.DataFrame, n_chains: int) -> pd.DataFrame:
    """Give R-hat and effective sample sizes of each column; NaN where there are too few draws."""
    figures = np.full((draws.shape[1], 3), np.nan)
    values = draws.to_numpy().T.reshape(draws.shape[1], n_chains, len(draws) // n_chains)
    if values.shape[-1] >= 8:
        for first in range(0, len(values), _ROWS):
            figures[first : first + _ROWS] = measures(values[first : first + _ROWS])
        figures[np.isnan(values).any(axis=(1, 2))] = np.nan
    return pd.DataFrame(figures, draws.columns, _FIGURES)


def pressure(persistence: pd.DataFrame, limits: tuple[float, float] = PRESSES) -> str | None:
    """Give a message if the draws of persistence pile up against the prior's bound of 1."""
    ratio, distance = limits
    gaps = 1 - persistence.to_numpy().T
    if gaps.shape[1] < MIN_ESS:
        return None
    with np.errstate(all="ignore"):
        is_near = (gaps.min(axis=1) > 0) & (np.median(gaps, axis=1) < distance)
        marks = is_near & (gaps.mean(axis=1) < ratio * gaps.std(axis=1, ddof=1))
    if not marks.any():
        return None
    pressed = persistence.columns[marks]
    return (
        f"The posterior of {listed(pressed)} presses on the bound of stationarity (median "
        f"{persistence[pressed].median().max():.4f}): the data would take it above 1. So the "
        "prior's bound decides the half-life, the long-run volatility and long forecasts. A shift "
        "in the level of the variance often does this: try TVGJR, and see compare_qml()."
    )


def diagnose(
    table: pd.DataFrame,
    statistics: Mapping[str, np.ndarray],
    problems: Sequence[str],
    notes: Sequence[str],
) -> Diagnosis:
    """Judge a sample from its `mixing` table and the sampler's statistics."""
    found = list(problems)
    figures = table.to_numpy()[:, table.columns.get_indexer(_FIGURES)]
    r_hat = figures[:, 0]
    ess = np.fmin(figures[:, 1], figures[:, 2])
    worst = float(np.fmax.reduce(r_hat, initial=np.nan))
    bulk, tail = np.fmin.reduce(figures[:, 1:], initial=np.nan).tolist()
    # The mixture sampler has no trajectories, and so lacks their statistics.
    divergent, deep = (
        float(np.mean(statistics.get(x, 0))) for x in ("diverging", "maxdepth_reached")
    )
    enough = "energy" in statistics and statistics["energy"].shape[1] >= 8
    bfmi = float(np.min(array_stats.bfmi(statistics["energy"]))) if enough else np.nan
    if np.isnan(figures).any():
        found.append(
            "The chains are too short, or did not move, so they cannot be checked. Pass "
            f"ess={MIN_ESS} in place of draws and tune."
        )
    if (r_hat > MAX_R_HAT).any():
        names = listed(table.index[np.argsort(-r_hat)[: (r_hat > MAX_R_HAT).sum()]])
        found.append(
            f"The chains disagree about {names} (R-hat up to {worst:.3f}, above "
            f"{MAX_R_HAT}). Pass ess={MIN_ESS} to sample until they agree. If that does not help, "
            "the data identify these weakly or allow several answers: give them firmer priors, or "
            "simplify the model."
        )
    if (ess < MIN_ESS).any():
        names = listed(table.index[np.argsort(ess)[: (ess < MIN_ESS).sum()]])
        found.append(
            f"The effective sample size of {names} is as low as {np.nanmin(ess):.0f}, under "
            f"{MIN_ESS}, so means and intervals are noisy. Pass ess={MIN_ESS}, or raise draws."
        )
    if divergent >= MAX_DIVERGENT:
        found.append(
            f"{divergent:.1%} of the draws diverged, so part of the posterior may be missed. Pass "
            "target_accept=0.99, or give firmer priors."
        )
    if deep > MAX_AT_DEPTH_LIMIT:
        found.append(
            f"{deep:.1%} of the draws reached the largest tree depth: the posterior is a narrow "
            "ridge. Raise tune, or fix or give firmer priors to parameters that trade off."
        )
    if bfmi < MIN_BFMI:
        found.append(
            f"BFMI is {bfmi:.2f}, under {MIN_BFMI}: the chains explore the tails slowly. Give "
            "priors with lighter tails, or raise draws."
        )
    return Diagnosis(tuple(found), tuple(notes), worst, bulk, tail, divergent, deep, bfmi)

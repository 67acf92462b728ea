"""The direction, the size and the evidence of each shift in the long-run volatility."""

import numpy as np
import pandas as pd

from bayes_mgarch.analysis.bayes_factor import Judge, Nested
from bayes_mgarch.analysis.evidence import estimate, for_evidence, generator
from bayes_mgarch.exceptions import ModelError
from bayes_mgarch.fit import components
from bayes_mgarch.fit.state import FitState
from bayes_mgarch.model.rows import evenly
from bayes_mgarch.seeds import Seed

_DRAWS = 1000
#: A shift has a direction if the posterior gives it this probability.
_SURE = 0.9


def _ratios(g: np.ndarray, locations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give the volatility after each location, and at the end, over that before the location.

    `g` is dates by draws, and `locations` draws by locations. The levels between two locations are
    read half way, and the outer ones at the ends of the sample.
    """
    order = np.argsort(locations, axis=1)
    ordered = np.take_along_axis(locations, order, axis=1)
    between = (ordered[:, 1:] + ordered[:, :-1]) / 2
    shares = np.pad(between, ((0, 0), (1, 1)), constant_values=(0.0, 1.0))
    places = np.clip(np.round(shares * len(g)).astype(int) - 1, 0, len(g) - 1)
    levels = np.sqrt(np.take_along_axis(g.T, places, axis=1))
    ranks = np.argsort(order, axis=1)
    before, after = (np.take_along_axis(levels, ranks + side, axis=1) for side in (0, 1))
    return after / before, levels[:, -1:] / before


def _evidence(fit: FitState, places: np.ndarray, seed: Seed) -> pd.DataFrame:
    """Weigh the transition of each place, which is a series and a number, against none."""
    posterior = for_evidence(fit)
    rng = generator(posterior, seed)
    judge = Judge(estimate(posterior, rng))
    sampled = "tv_step" if "tv_step" in fit.flat else "tv_delta"
    rows = {}
    for place in dict.fromkeys(map(tuple, places)):
        pins = np.full(fit.flat[sampled].shape[1:], np.nan)
        rows[place] = np.nan, "the size of this transition is fixed"
        if np.ptp(fit.flat[sampled][(slice(None), *place)]):
            pins[place] = 0.0
            null = Nested(posterior, {sampled: pins}).evidence(rng)
            factor = judge.against(null, f"transition {place[1] + 1}")
            rows[place] = factor.log_bf, factor.verdict
    judge.warn()
    return pd.DataFrame([rows[tuple(place)] for place in places], columns=["log_bf", "verdict"])


def transitions(fit: FitState, ci_prob: float, evidence: bool, seed: Seed) -> pd.DataFrame:
    """Implement `Fit.transitions`."""
    if "tv_delta" not in fit.structure.dims:
        raise ModelError(
            "This model has no shift in its long-run volatility. Fit TVGJR, or for the dates of "
            "other transitions use transition_dates()."
        )
    dates = components.transition_dates(fit, ci_prob)
    draws = evenly(fit.representative.n_draws, _DRAWS)
    g = np.array(list(components.by_draw(fit.representative, "g", draws)))[: fit.n_fitted]
    locations = fit.representative.flat["tv_location"][draws]
    shown = fit.table.shown("tv_location")
    labels = fit.structure.labels("tv_location", fit.table.entries["tv_location"].dims)
    tails = [(1 - ci_prob) / 2, (1 + ci_prob) / 2] if len(draws) > 1 else None
    rows = {}
    for i in np.flatnonzero(shown.any(axis=(1, 2))):
        own = g[fit.fitted_data.present[:, i], :, i]
        sizes = _ratios(own, locations[:, i][:, shown[i]])
        for label, ratio, lasting in zip(labels[i][shown[i]], *(x.T for x in sizes), strict=True):
            rise = (ratio > 1).mean()
            row = {"series": fit.data.frame.columns[i], "date": dates["date"][label]}
            sure = max(rise, (ratio < 1).mean()) >= _SURE
            row["direction"] = ("rise" if rise > 0.5 else "fall") if sure else "unclear"
            row["p_rise"] = rise if tails else np.nan
            for name, values in {"ratio": ratio, "lasting": lasting}.items():
                lower, upper = np.quantile(values, tails) if tails else (np.nan, np.nan)
                row |= {name: np.median(values), f"{name}_lower": lower, f"{name}_upper": upper}
            rows[label] = row
    table = pd.DataFrame(rows.values(), list(rows))
    if not evidence:
        return table
    return table.join(_evidence(fit, np.argwhere(shown)[:, :2], seed).set_axis(table.index))

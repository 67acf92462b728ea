"""Where a vector GARCH's variances stay positive."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from scipy import stats

from bayes_mgarch.exceptions import ModelError, check_choice, check_count
from bayes_mgarch.parts.arrays import spectral_radius
from bayes_mgarch.parts.variance.vector import nonnegativity
from bayes_mgarch.present.plots import style
from bayes_mgarch.present.plots.fonts import with_fallbacks

_SHADES = {
    "not admissible": "#f1f2f4",
    "admissible, with a negative entry": "#f0b690",
    "admissible, with none": "#9dbbdd",
}

#: A parameter's name and then its entry's positions, such as ``("beta", 0, 1)``.
type Entry = tuple[Any, ...]


def _value(arrays: Mapping[str, np.ndarray], entry: Entry) -> float:
    if not isinstance(entry, tuple | list) or not entry:
        raise ModelError(f'Name an entry as in ("beta", 0, 1), not as {entry!r}.')
    check_choice("parameter", entry[0], arrays)
    array = arrays[entry[0]]
    if tuple(entry[1:]) not in np.ndindex(array.shape):
        raise ModelError(f"{entry[0]} has shape {array.shape}, so it has no entry {entry[1:]}.")
    return float(array[tuple(entry[1:])])


def _classify(stack: Mapping[str, np.ndarray], logs: Sequence[int]) -> np.ndarray:
    """Give the position in `_SHADES` of each of a stack of systems."""
    omega, beta, alpha = (stack[name] for name in ("omega", "beta", "alpha"))
    rows = ~np.isin(np.arange(omega.shape[1]), logs)
    holds = (nonnegativity.long_run_intercept(omega, beta)[:, rows] > 0).all(axis=1)
    sets = [alpha, alpha + stack["gamma"]] if "gamma" in stack else [alpha]
    for news in sets:
        lagged = list(np.moveaxis(news.reshape(*beta.shape, -1)[holds], -1, 0))
        if holds.any():
            holds[holds] = nonnegativity.negative_lags(beta[holds], lagged, rows) == 0
    no_negative_entry = np.all(
        [(x[:, rows] >= 0).reshape(len(x), -1).all(axis=1) for x in (omega, beta, *sets)], axis=0
    )
    return np.select([~holds, ~no_negative_entry], [0, 1], default=2)


def _news(params: Mapping[str, Any], n: int) -> np.ndarray:
    """Simulate a 1, the news of each series at σ = 1, and that news on falls, as columns."""
    rng = np.random.default_rng(0)
    corr = np.where(np.eye(n), 1.0, params.get("corr", 0.0))
    z = stats.qmc.MultivariateNormalQMC(np.zeros(n), corr, rng=rng).random(2**16)
    falls = z < 0
    if "sigma" in params:
        sigma = np.asarray(params["sigma"])
        z = np.exp(sigma * (z - sigma / 2))
        falls = np.broadcast_to(rng.random((len(z), 1)) < 0.5, z.shape)
    news = np.abs(z) ** np.asarray(params.get("power", 1 if "sigma" in params else 2))
    return np.c_[np.ones(len(z)), news, news * falls]


def moment_radii(stack: Mapping[str, np.ndarray], params: Mapping[str, Any]) -> list[np.ndarray]:
    """Give the radii of E[A] and E[A ⊗ A] for a stack of systems, where A is the random step."""
    beta = stack["beta"]
    n = beta.shape[-1]
    columns = (stack.get(x, 0 * beta) * unit for x in ("alpha", "gamma") for unit in np.eye(n))
    terms = np.stack([beta, *columns], axis=1)
    news = _news(params, n)
    products = news.T @ news / len(news)
    first = np.einsum("k,skij->sij", products[0], terms)
    second = np.einsum("kl,skij,slab->siajb", products, terms, terms, optimize=True)
    return [spectral_radius(first), spectral_radius(second.reshape(len(beta), n * n, -1))]


@with_fallbacks
def admissible_region(
    params: Mapping[str, Any],
    x: Entry,
    y: Entry,
    *,
    xlim: tuple[float, float] | None = None,
    ylim: tuple[float, float] | None = None,
    logs: Sequence[int] = (),
    points: int = 121,
    moments: bool = False,
    ax: style.Target = None,
) -> Axes:
    """Shade where `check_nonnegativity` holds as two entries vary and the others stay as given.

    These are the conditions under which a vector GARCH's variances stay positive.

    Parameters
    ----------
    params : mapping
        The values of ``omega``, ``alpha``, ``beta`` and, if the model has it, ``gamma``, as in
        `Estimate.params`. If there are several lags, they are the last axis.
    x : tuple
        The entry on the horizontal axis, as a name and positions, such as ``("beta", 0, 1)``.
    y : tuple
        The entry on the vertical axis, in the same form.
    xlim : tuple of two floats, optional
        The range of `x`. By default, it reaches 0.25 to either side of the given value.
    ylim : tuple of two floats, optional
        The range of `y`, with the same default.
    logs : sequence of int, default ()
        The positions of the equations in logs, which need no condition.
    points : int, default 121
        The size of the grid along each axis.
    moments : bool, default False
        Whether to draw where the mean and the variance of σ^power cease to exist. `params` must
        then be of one lag, with no equation in logs. The shocks are normal with the correlations
        ``corr``, if it has them, and the ``power`` is its own or 2. If it has ``sigma``, they are
        those of a `MEM`, and the power is its own or 1.
    ax : Axes or Figure, optional
        The Axes to draw on, or an empty Figure to fill. By default, pyplot makes a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        One panel. Its shades mark the values that are not admissible, those that are admissible
        with a negative entry, and those that are admissible with none.

    References
    ----------
    Karanasos and Xu (2017), Cardiff Economics Working Paper E2017/14.
    """
    if not isinstance(params, Mapping) or not {"omega", "alpha", "beta"} <= params.keys():
        raise ModelError(
            "params must map omega, alpha and beta to values, as Estimate.params does."
        )
    check_count("points", points, 2)
    given = {name: params[name] for name in ("omega", "alpha", "beta", "gamma") if name in params}
    arrays = {name: nonnegativity.finite_array(name, value) for name, value in given.items()}
    nonnegativity.check_nonnegativity(**arrays, logs=logs)  # It refuses shapes that do not agree.
    here = [_value(arrays, entry) for entry in (x, y)]
    if tuple(x) == tuple(y):
        raise ModelError("x and y must be different entries.")
    if moments and (len(logs) or arrays["alpha"].ndim != 2):
        raise ModelError(
            "The bounds of the moments are drawn for one lag, and no equation in logs."
        )
    grids = [
        np.linspace(*(limits or (value - 0.25, value + 0.25)), points)
        for value, limits in zip(here, (xlim, ylim), strict=True)
    ]
    stack = {name: np.repeat(array[None], points**2, axis=0) for name, array in arrays.items()}
    for (name, *place), values in zip((x, y), np.meshgrid(*grids), strict=True):
        stack[name][(slice(None), *place)] = values.ravel()
    (panel,) = style.panels(ax, 1, height=4.2, width=8.0)
    kinds = _classify(stack, logs)
    shades = ListedColormap(list(_SHADES.values()))
    panel.pcolormesh(*grids, kinds.reshape(points, points), cmap=shades, vmin=0, vmax=2)
    for key, shade in _SHADES.items():
        panel.plot([], [], "s", color=shade, markeredgecolor=style.GREY, markersize=9, label=key)
    lines = {"the mean exists up to here": ":", "the variance exists up to here": "--"}
    for (key, line), radii in zip(
        lines.items(), moment_radii(stack, params) if moments else (), strict=False
    ):
        if radii.min() < 1 < radii.max():
            panel.contour(
                *grids, radii.reshape(points, points), [1], colors=style.INK, linestyles=line
            )
            panel.plot([], [], line, color=style.INK, label=key)
    panel.plot(*here, "o", color=style.INK, label="given values", scalex=False, scaley=False)
    labels = (f"{name}{list(place)}" for name, *place in (y, x))
    style.finish(panel, "Where the variances stay positive", *labels)
    style.legend([panel], ax)
    return panel

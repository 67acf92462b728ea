"""Fits side by side, as a table for a paper."""

import html
from collections.abc import Callable, Mapping, Sequence
from typing import cast

import numpy as np
import pandas as pd

from bayes_mgarch.api.estimate import Estimate
from bayes_mgarch.api.fit import Fit
from bayes_mgarch.api.posterior import Posterior
from bayes_mgarch.console import printable
from bayes_mgarch.exceptions import ModelError, check_count, listed, unknown
from bayes_mgarch.fit.estimate import EstimateState
from bayes_mgarch.fit.state import state_of
from bayes_mgarch.workflows.comparison import difference

_LATEX = {
    **{mark: f"\\{mark}" for mark in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    **{mark: f"${mark}$" for mark in "<>|"},
    # After the end of a row, LaTeX would take these for options.
    **{mark: f"{{{mark}}}" for mark in "[*"},
    "−": "$-$",
    "∞": r"$\infty$",
    "\n": " ",
}
_MARKDOWN = {mark: f"\\{mark}" for mark in "\\|*$<>`_[]~&#"} | {"\n": " "}
#: The rows under the parameters, in order.
_FOOT = ("dates", "log-likelihood", "AIC", "BIC", "LOO", "log evidence", "log Bayes factor")

#: By row, a figure and its uncertainty.
type _Column = dict[str, tuple[str, str]]


class Table:
    """Fits side by side, as `table` gives them. It prints itself, also in a notebook.

    Parameters
    ----------
    parameters, foot : pandas.DataFrame
        The text of the cells above and below the rule, which `table` supplies.
    notes : sequence of str
        The notes under the table.

    Attributes
    ----------
    notes : tuple of str
        What the cells hold, and why any is empty or in doubt.
    """

    def __init__(self, parameters: pd.DataFrame, foot: pd.DataFrame, notes: Sequence[str]) -> None:
        self._blocks = parameters, foot
        self.notes = tuple(notes)

    def to_frame(self) -> pd.DataFrame:
        """Give the table as text in a DataFrame.

        Returns
        -------
        pandas.DataFrame
            A column for each fit. A row without a label holds the uncertainty of the row above.
        """
        return pd.concat(self._blocks)

    def _lines(self, line: Callable[[list[str]], str], marks: dict[str, str]) -> list[list[str]]:
        """Give the heading and the two blocks, with these marks replaced."""
        table = str.maketrans(marks)
        heading = [["", *self._blocks[0].columns]]
        blocks = heading, *(block.itertuples() for block in self._blocks)
        return [[line([x.translate(table) for x in row]) for row in rows] for rows in blocks]

    def to_latex(self) -> str:
        """Give the table as LaTeX.

        Returns
        -------
        str
            A ``tabular`` and its notes, which need no package. Put them in a ``table``.
        """
        blocks = self._lines(lambda cells: " & ".join(cells) + r" \\", _LATEX)
        body = [line for block in blocks for line in (r"\hline", *block)]
        columns = "l" + "c" * self._blocks[0].shape[1]
        notes = " ".join(self.notes).translate(str.maketrans(_LATEX))
        lines = [rf"\begin{{tabular}}{{{columns}}}", *body, r"\hline", r"\end{tabular}"]
        return "\n".join([*lines, "", rf"{{\footnotesize {notes}\par}}", ""])

    def to_markdown(self) -> str:
        """Give the table as Markdown.

        Returns
        -------
        str
            A table of pipes, and its notes.
        """
        heading, parameters, foot = self._lines(lambda row: f"| {' | '.join(row)} |", _MARKDOWN)
        rule = "|:--|" + ":-:|" * self._blocks[0].shape[1]
        notes = " ".join(self.notes).translate(str.maketrans(_MARKDOWN))
        return "\n".join([*heading, rule, *parameters, *foot, "", notes, ""])

    @printable
    def __repr__(self) -> str:
        return "\n".join([self.to_frame().to_string(), "", *self.notes])

    def _repr_html_(self) -> str:
        notes = html.escape(" ".join(self.notes))
        return f"<div>{self.to_frame().to_html(border=0)}<p>{notes}</p></div>"


def _number(value: float, digits: int) -> str:
    """Write so many significant digits, without an exponent unless the number is tiny."""
    if not np.isfinite(value):
        return "" if np.isnan(value) else "∞" if value > 0 else "−∞"
    scientific = f"{value:.{digits - 1}e}"
    power = int(scientific.partition("e")[2])
    text = scientific if power < -7 else f"{value:.{max(digits - 1 - power, 0)}f}"
    return text.replace("-", "−") if value else "0"


def _fixed_point(value: float) -> str:
    return f"{value:.1f}".replace("-", "−")


def _parameters(fit: Fit, ci_prob: float, digits: int) -> _Column:
    cells = {}
    if isinstance(fit, Posterior):
        summary = fit.summary(ci_prob).filter(regex="^(median|eti)")
        for label, middle, *ends in summary.itertuples():
            interval = ", ".join(_number(end, digits) for end in ends)
            is_fixed = np.isfinite(middle) and ends[0] == ends[1]
            cells[label] = _number(middle, digits), "fixed" if is_fixed else f"[{interval}]"
        return {label: x for label, x in cells.items() if not label.startswith("stationary")}
    for row in fit.summary().itertuples():
        error = f"({_number(row.std_error, digits)})" if row.std_error > 0 else ""
        error = "on a bound" if row.on_boundary else "fixed" if row.std_error == 0 else error
        cells[row.Index] = _number(row.estimate, digits), error
    return cells


class _Scores:
    """The rows under the parameters, with the notes that they need."""

    def __init__(self) -> None:
        self.notes: list[str] = []
        self._base: tuple[str, Fit, float] | None = None

    def of_estimate(self, name: str, fit: Estimate) -> _Column:
        n_fitted = state_of(fit).n_fitted
        if n_fitted < len(fit.returns):
            self.notes.append(
                f"{name} was estimated on its first {n_fitted} dates, and scored on all."
            )
        loglik, _ = cast(EstimateState, state_of(fit)).of_returns
        figures = {"log-likelihood": loglik, "AIC": fit.aic, "BIC": fit.bic}
        return {row: (_fixed_point(value), "") for row, value in figures.items()}

    def of_posterior(self, name: str, fit: Posterior) -> _Column:
        cells = {}
        try:
            loo = fit.loo()
            cells["LOO"] = _fixed_point(loo.elpd), f"({_fixed_point(loo.se)})"
            if loo.warning:
                self.notes.append(f"The LOO of {name} is unreliable.")
            evidence = fit.evidence()
        except ModelError as error:
            self.notes.append(f"{name}: {error}")
            return cells
        if evidence.doubts:
            self.notes.append(f"The evidence of {name} is unreliable.")
        if self._base is None:
            self._base = name, fit, evidence.log_evidence
            self.notes.append(
                "LOO is the expected log predictive density, with its standard error. Bayes "
                f"factors are against {name}, in natural logs."
            )
        _, base, log_evidence = self._base
        cells["log evidence"] = _fixed_point(evidence.log_evidence), ""
        if not difference(base, fit):
            cells["log Bayes factor"] = _fixed_point(evidence.log_evidence - log_evidence), ""
        return cells


def _block(columns: Mapping[str, _Column], labels: Sequence[str]) -> pd.DataFrame:
    rows = []
    for label in labels:
        figures, errors = zip(*(x.get(label, ("", "")) for x in columns.values()), strict=True)
        rows += [(name, *row) for name, row in ((label, figures), ("", errors)) if any(row)]
    return pd.DataFrame([row[1:] for row in rows], [row[0] for row in rows], list(columns))


def _labels(columns: Mapping[str, _Column], wanted: Sequence[str] | None) -> list[str]:
    """Order the rows of all the fits, so that each fit's own come in the order that it has."""
    labels: list[str] = []
    for column in columns.values():
        place = len(labels)
        for label in reversed(column):
            if label in labels:
                place = labels.index(label)
            else:
                labels.insert(place, label)
    if wanted is None:
        return labels
    stems = {label: label.partition("[")[0] for label in labels}
    chosen = []
    for name in [wanted] if isinstance(wanted, str) else wanted:
        if not (own := [label for label, stem in stems.items() if name in (label, stem)]):
            raise ModelError(unknown("parameter", name, stems.values()))
        chosen += own
    return chosen


def table(
    fits: Mapping[str, Fit],
    parameters: Sequence[str] | None = None,
    *,
    ci_prob: float = 0.95,
    digits: int = 3,
    scores: bool = True,
) -> Table:
    """Set fits side by side, for a paper.

    Parameters
    ----------
    fits : mapping of str to Fit
        Posteriors and estimates, by the headings of their columns.
    parameters : list of str, optional
        Parameters such as ``"beta"``, or entries such as ``"beta[DAX]"``. By default, all the rows
        of the summaries. If each fit has one series, the rows leave out its name.
    ci_prob : float, default 0.95
        The probability of the credible intervals.
    digits : int, default 3
        The significant digits of the parameters.
    scores : bool, default True
        Whether to add LOO, the evidence and Bayes factors for posteriors, and the log-likelihood,
        AIC and BIC for estimates.

    Returns
    -------
    Table
        Medians with their intervals, and QML estimates with robust standard errors. Its methods
        give LaTeX, Markdown or a DataFrame.

    Examples
    --------
    >>> model = bm.Model.named("garch")
    >>> truth = {"mu": 0.0, "omega": 0.1, "alpha": 0.1, "beta": 0.8}
    >>> fit = model.qml(model.simulate(truth, 1000, random_seed=1))
    >>> bm.table({"GARCH": fit}, ["alpha", "beta"]).to_frame().index.tolist()
    ['alpha', '', 'beta', '', 'dates', 'log-likelihood', 'AIC', 'BIC']
    """
    if (
        not isinstance(fits, Mapping)
        or not fits
        or not all(isinstance(x, Fit) for x in fits.values())
    ):
        raise ModelError('table takes fits by name, as in {"GARCH": one, "GJR": other}.')
    check_count("digits", digits)
    fits = {str(name): fit for name, fit in fits.items()}
    single = all(state_of(fit).structure.n == 1 for fit in fits.values())
    columns = {}
    foot = {}
    found = _Scores()
    doubted = []
    for name, fit in fits.items():
        columns[name] = _parameters(fit, ci_prob, digits)
        if single:
            columns[name] = {_without_series(x, fit): cell for x, cell in columns[name].items()}
        foot[name] = {"dates": (str(len(fit.returns)), "")}
        if isinstance(fit, Posterior):
            foot[name] = {"dates": (str(state_of(fit).n_learnt), "")}
            foot[name] |= found.of_posterior(name, fit) if scores else {}
            doubted += [] if fit.diagnose().ok else [name]
        elif isinstance(fit, Estimate):
            foot[name] |= found.of_estimate(name, fit) if scores else {}
            doubted += [] if fit.converged and not state_of(fit).optimum.problems else [name]
    notes = []
    if any(isinstance(fit, Posterior) for fit in fits.values()):
        notes.append(f"Posterior medians have {100 * ci_prob:g}% credible intervals in brackets.")
    if any(isinstance(fit, Estimate) for fit in fits.values()):
        notes.append("QML estimates have robust standard errors in parentheses.")
    first, *others = fits.values()
    if scores and any(difference(first, other) for other in others):
        notes.append("Scores cannot be compared between fits to different data.")
    states = (state_of(fit) for fit in fits.values() if isinstance(fit, Posterior))
    if scores and any(state.n_learnt > state.n_fitted for state in states):
        notes.append("The scores of a reweighted fit cover only the dates that it was sampled on.")
    if doubted:
        notes.append(f"These fits are in doubt: {listed(doubted, 10)}.")
    labels = _labels(columns, parameters)
    return Table(_block(columns, labels), _block(foot, _FOOT), [*notes, *found.notes])


def _without_series(label: str, fit: Fit) -> str:
    (name,) = state_of(fit).data.frame.columns
    return label.replace(f"[{name}]", "").replace(f"[{name}, ", "[")

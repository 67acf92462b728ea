"""The sections of the report, in order."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from html import escape
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from bayes_mgarch._version import __version__
from bayes_mgarch.analysis.beside_qml import compare_qml
from bayes_mgarch.analysis.spillovers import FORCED
from bayes_mgarch.exceptions import ModelError, listed
from bayes_mgarch.fit.components import path_names
from bayes_mgarch.fit.regimes import switching_series
from bayes_mgarch.fit.state import state_of
from bayes_mgarch.fit.updating import latest_moves
from bayes_mgarch.limits import MANY_SERIES
from bayes_mgarch.parts.protocols import Observation
from bayes_mgarch.present import plots
from bayes_mgarch.present.fits import Fit
from bayes_mgarch.present.plots import style
from bayes_mgarch.present.plots.inputs import among, thinned
from bayes_mgarch.present.plots.parameters import draw_beside_qml
from bayes_mgarch.present.report.findings import by_series, findings, misfit
from bayes_mgarch.present.report.markup import bullets, document, guarded, paragraph, picture, table
from bayes_mgarch.present.report.outlook import outlook
from bayes_mgarch.present.report.priors import prior_table

#: Plots with a row of panels for each series show this many.
_MOST_SERIES = 12
#: Plots with a panel for each parameter show this many.
_MOST_PANELS = 24
#: The paths of `Fit.path` that are drawn, besides the long-run variance.
_PATHS = {
    "G": "G, the memory of past shocks' signs and sizes.",
    "corr_transition": "The weight of the second regime of correlations.",
    "transition": "The weight of the second regime of each variance.",
    "alpha": "The coefficients of news through time.",
}


@dataclass
class _Report:
    fit: Fit
    asymmetry: pd.DataFrame | None
    positions: Any
    units: str | None
    calendars: Any

    @cached_property
    def checks(self) -> pd.DataFrame:
        return thinned(self.fit).check(min(10, self.fit.returns.count().min() // 5))

    @property
    def is_brief(self) -> bool:
        """Whether there are so many series that tables count them, and do not list them."""
        return state_of(self.fit).structure.n > MANY_SERIES

    @property
    def is_posterior(self) -> bool:
        return state_of(self.fit).bayesian

    @property
    def series(self) -> list:
        return list(self.fit.returns.columns[:_MOST_SERIES])

    def _verdict(self) -> tuple[bool, list[str]]:
        """Say whether the computation can be trusted, and then why."""
        state = state_of(self.fit)
        if self.is_posterior:
            found = state.diagnosis
            return found.ok, [str(found).splitlines()[0], *found.problems, *found.notes]
        if state.method == "fixed":
            return True, ["The parameters were given, not estimated."]
        notes = [f"{name} is {note}." for name, note in state.summary()["note"].items() if note]
        if state.converged and state.optimum.problems:
            return False, ["The estimate is in doubt.", *state.optimum.problems, *notes]
        if state.converged:
            return True, ["The optimiser reached a maximum of the likelihood.", *notes]
        return False, ["The optimiser did not converge: do not rely on these figures.", *notes]

    def findings(self) -> str:
        sound, (verdict, *_) = self._verdict()
        intervals = " Parameters are medians, with 95% intervals." * self.is_posterior
        return (
            ("" if sound else paragraph(verdict, "doubt"))
            + bullets(findings(self.fit, self.asymmetry))
            + table(by_series(self.fit))
            + paragraph(f"Volatility is in the units of the data, per date.{intervals}", "aside")
        )

    def trust(self) -> str:
        def residuals() -> str:
            faults, run = misfit(self.checks), self.checks["p_value"].count()
            count = self.checks["verdict"].str.startswith("rejected").sum()
            words = f"{count} of {run} tests of the residuals reject the model at the 5% level."
            return paragraph(words, "doubt" if faults else "sound") + bullets(faults)

        sound, (verdict, *reasons) = self._verdict()
        computation = paragraph(verdict, "sound" if sound else "doubt") + bullets(reasons)
        return computation + guarded("The tests of the residuals", residuals)

    def risk(self) -> str:
        return outlook(self.fit, self.positions, self.units, self.calendars)

    def model(self) -> str:
        structure = state_of(self.fit).structure
        parts = [*structure.recursions, *structure.error_parts]
        lines = [line for part in parts for line in part.equations()]
        key = (
            "e is the residual, h its variance, z = e / √h, and w is z made uncorrelated. "
            "On the right of a recursion, values are those of the date before."
        )
        equations = f"<pre>{escape(chr(10).join(lines))}</pre>"
        return equations + paragraph(key, "aside") + f"<pre>{escape(repr(self.fit.model))}</pre>"

    def priors(self) -> str:
        if not self.is_posterior:
            return ""
        found = prior_table(state_of(self.fit))
        notes = ["The other parameters are fixed, or follow from these."]
        if self.is_brief:
            notes.append("Where the priors follow each series' scale, the first series' is shown.")
            names = found["parameter"].str.partition("[")[0]
            return table(found[~names.duplicated()]) + paragraph(" ".join(notes), "aside")
        if found[["prior", "cut to"]].map(lambda cell: "*" in cell).any(axis=None):
            notes.append("A * depends on other parameters.")
        if found["parameter"].str.contains("_vine").any():
            notes.append("A vine holds a matrix's partial correlations, rescaled to (0, 1).")
        if state_of(self.fit).structure.admissible(state_of(self.fit).take([0])) is not None:
            notes.append("Together they are also cut to the region that the model allows.")
        caption = (
            f"Posteriors over their priors, for up to {_MOST_PANELS} parameters. Where the two are "
            "alike, the data say little."
        )
        plot = picture(caption, plots.prior_posterior, self.fit, _MOST_PANELS)
        return table(found) + paragraph(" ".join(notes), "aside") + plot

    def parameters(self) -> str:
        found = (
            state_of(self.fit).digest().drop(columns=["on_boundary", "mcse_sd"], errors="ignore")
        )
        notes = "".join(paragraph(note, "aside") for note in self.fit.notes)
        return table(found.reset_index(names="parameter")) + notes

    def qml(self) -> str:
        if not self.is_posterior or self.is_brief:
            return ""
        state = state_of(self.fit)
        beside = compare_qml(state, None)
        columns = ["median", "lower", "upper", "qml", "qml_se", "qml_lower", "qml_upper", "note"]
        found = table(beside[columns].reset_index(names="parameter"))
        caption = "Posteriors, and QML with robust standard errors. The intervals are of 95%."
        return found + picture(caption, draw_beside_qml, state, beside, _MOST_PANELS)

    def evidence(self) -> str:
        if self.asymmetry is None or self.asymmetry.empty:
            return ""
        caption = "Each feature against the model without it. Above 3 is strong evidence."
        shown = self.asymmetry.filter(["hypothesis", "series", "log_bf", "mc_error", "verdict"])
        note = self.asymmetry.attrs.get("note")
        aside = paragraph(note, "aside") if note else ""
        if self.is_brief:
            counts = shown.groupby(["hypothesis", "verdict"]).size().reset_index(name="series")
            return table(counts) + aside
        return table(shown) + aside + picture(caption, plots.bayes_factors, self.asymmetry)

    def paths(self) -> str:
        fit, names = self.fit, path_names(state_of(self.fit))
        bands = " Bands are of 95%." * self.is_posterior
        which = f"the first {_MOST_SERIES}" if state_of(fit).structure.n > _MOST_SERIES else "each"
        found = [
            picture(f"Volatility of {which} series.{bands}", plots.volatility, fit, self.series)
        ]
        if state_of(fit).structure.n > 1:
            found.append(picture("Conditional correlations.", plots.correlation, fit, self.series))
        if state_of(fit).structure.n > _MOST_SERIES:
            caption = "Every pair's correlation, with similar series side by side."
            found.append(picture(caption, plots.correlation_map, fit))
        if self.is_brief:
            return "".join(found)
        structure = state_of(fit).structure
        if "long_run_volatility" in names:
            caption = "The level around which volatility moves."
            found.append(picture(caption, plots.long_run_volatility, fit, self.series))
        if "tv_delta" in structure.dims:
            found.append(guarded("The transitions", self._transitions))
        for name in switching_series(state_of(fit))[:_MOST_SERIES] if structure.has_regimes else ():
            caption = "The probability of each regime, given all the dates."
            found.append(picture(caption, plots.regimes, fit, series=name))
        found += [picture(_PATHS[x], plots.path, fit, x) for x in _PATHS if x in names]
        return "".join(found)

    def _weighed(self, hypothesis: str) -> pd.DataFrame:
        """Give the rows of the Bayes factors for one hypothesis, if the report has any."""
        known = self.asymmetry
        return pd.DataFrame() if known is None else known[known["hypothesis"] == hypothesis]

    def _transitions(self) -> str:
        found = self.fit.transitions().dropna(axis=1, how="all")
        found["date"] = [listed([date]) for date in found["date"]]
        key = (
            "ratio is the long-run volatility after a shift over that before it, and lasting is "
            "that ratio at the end of the sample. If its interval holds 1, the shift may have been "
            "undone. transitions(evidence=True) gives each transition's Bayes factor."
        )
        rows = self._weighed("level shift").filter(["series", "log_bf", "verdict"])
        return table(found) + paragraph(key, "aside") + (table(rows) if len(rows) else "")

    def _spillovers(self) -> str:
        weighed = self._weighed("spillovers")
        found = self.fit.spillovers(weighed if len(weighed) else False)
        words = ""
        if (found.pop("note") == FORCED).any():
            advice = "Read the Bayes factors" if len(weighed) else "Run spillovers(evidence=True)"
            words = paragraph(
                "Where the prior keeps a coefficient positive, its interval excludes 0 even if "
                f"there is no spillover. {advice} for that question.",
                "doubt",
            )
        found = found.rename(columns={"source": "from", "target": "into"})
        return words + table(found.dropna(axis=1, how="all").reset_index())

    def _news_impacts(self, ax: Figure) -> None:
        fit = among(self.fit, self.series)
        state = state_of(fit)
        axes = style.panels(
            ax, len(self.series), columns=2 if len(self.series) < 5 else 3, height=2.5
        )
        for panel, name in zip(axes, self.series, strict=True):
            own = fit
            if state.structure.why_not_separable is None:  # No other series has a part in it.
                own = type(fit)(state.select([state.data.frame.columns.get_loc(name)]))
            plots.news_impact(own, name, ax=panel)
            style.finish(panel, f"News of {name}", "next variance", "shock, in standard deviations")

    def shocks(self) -> str:
        fit, variance = self.fit, self.fit.model.variance
        caption = "How each series' shock moves the next variance, starting from a typical date."
        found = picture(caption, self._news_impacts)
        try:
            found += self._spillovers()
        except ModelError:  # No series moves another.
            return found
        # For a positive series, the shock that matters is a large value.
        shock = 2.0 if isinstance(variance, Observation) else -2.0
        caption = "How a shock to one series moves each expected variance."
        return found + picture(caption, plots.impulse_response, fit, shock=shock)

    def residuals(self) -> str:
        caption = "If the model is right, about 95% of the marks lie in the grey bands."
        lags = min(20, self.fit.returns.count().min() // 2)
        plot = picture(caption, plots.residuals, self.fit, self.series, lags=lags)
        if self.is_brief:
            rejected = self.checks["verdict"].str.startswith("rejected").rename("series rejected")
            return plot + table(
                rejected.groupby(self.checks["test"], sort=False).sum().reset_index()
            )
        return plot + table(self.checks)


def report_page(
    fit: Fit, asymmetry: pd.DataFrame | None, positions: Any, units: str | None, calendars: Any
) -> bytes:
    """Give the content of the file that `Fit.report` writes."""
    report = _Report(fit, asymmetry, positions, units, calendars)
    builders: dict[str, Callable[[], str]] = {
        "Findings": report.findings,
        "Can they be trusted?": report.trust,
        "Forecast and risk": report.risk,
        "Model": report.model,
        "Priors": report.priors,
        "Parameters": report.parameters,
        "Beside QML": report.qml,
        "Asymmetry": report.evidence,
        "Through time": report.paths,
        "Shocks": report.shocks,
        "Residuals": report.residuals,
    }
    built = {name: guarded("This section", build) for name, build in builders.items()}
    sections = {name: (builders[name].__name__, x) for name, x in built.items() if x}
    links = "".join(f'<a href="#{key}">{name}</a>' for name, (key, _) in sections.items())
    title, data, *rest = state_of(fit).heading()
    body = [
        paragraph(f"{data}. {rest[0].partition('. ')[0]}.", "aside"),
        *(paragraph(words, "doubt") for words in latest_moves(state_of(fit))),
        f"<nav>{links}</nav>",
        *(f'<h2 id="{key}">{name}</h2>{content}' for name, (key, content) in sections.items()),
        paragraph(f"Made by bayes-mgarch {__version__}.", "aside"),
    ]
    return document(title, "\n".join(body)).encode()

"""Changing later data never changes an earlier forecast."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayes_mgarch as bm
from bayes_mgarch.model.spec import measures_of, prepared
from bayes_mgarch.workflows.backtest import window
from tests.cases import MARGINWISE, PARTS, Case

N_FITTED, N_KEPT, N_DATES = 45, 48, 54
REALIZED = bm.Model(
    bm.BySeries({"B": bm.RealizedGARCH("x")}, default=bm.GARCH()), bm.CCC(), bm.Normal()
)


@pytest.mark.parametrize("example", [*PARTS, *MARGINWISE, Case(REALIZED, 2, True)], ids=str)
def test_a_window_of_a_backtest_reads_no_later_date(example, monkeypatch):
    monkeypatch.setattr(window, "N_SHOCKS", 500)
    returns = example.returns(N_DATES)
    params = example.params(returns[:N_FITTED])
    regressors = example.inputs(returns)["regressors"]

    def scores(factor):
        later = np.where(np.arange(N_DATES) < N_KEPT, 1.0, factor)[:, None]
        table, inputs = returns * later, None if regressors is None else regressors * later
        if realized := list(measures_of(example.model)):
            others = inputs.drop(columns=realized)
            table, inputs = (
                pd.concat([table, inputs[realized]], axis=1),
                None if others.empty else others,
            )
        data = prepared(example.model, table, inputs)

        def fitter(fitted, seed):
            return example.model.fix(fitted, params)

        scorer = window.Scorer(fitter, (0.05,), None)
        return scorer(window.Window(data, N_FITTED), 1)

    plain, changed = scores(1.0), scores(1.3)
    for name in ("mean", "variance", "value_at_risk", "pit", "log_score"):
        assert_allclose(changed[name][: N_KEPT - N_FITTED], plain[name][: N_KEPT - N_FITTED], 1e-10)
    assert not np.allclose(changed["log_score"], plain["log_score"])


def test_the_fit_of_a_late_realized_series_reads_no_later_measure():
    example = Case(REALIZED, 2, True)
    returns = example.returns(N_DATES)
    table = returns.join(example.inputs(returns)["regressors"])
    changed = table.copy()
    changed.iloc[N_KEPT:, -1] *= 30
    plain, other = (prepared(REALIZED, x).head(N_FITTED) for x in (table, changed))
    assert plain.has_values_of(other)

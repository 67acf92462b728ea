import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_mgarch as bm
from bayes_mgarch.workflows.specification import describe
from tests import datasets


def test_measures_of_shape_follow_their_definitions():
    x = datasets.sp500().to_numpy()
    row, q = describe(x).iloc[0], np.quantile(x, np.arange(9) / 8)
    expected = {
        "n": len(x),
        "mean": x.mean(),
        "sd": x.std(ddof=1),
        "skewness": stats.skew(x),
        "excess_kurtosis": stats.kurtosis(x),
        "robust_skewness": (q[6] + q[2] - 2 * q[4]) / (q[6] - q[2]),
    }
    assert row[list(expected)].to_dict() == pytest.approx(expected)
    moors = (q[7] - q[5] + q[3] - q[1]) / (q[6] - q[2])
    assert row["robust_kurtosis"] == pytest.approx(moors - 1.2331, abs=1e-4)
    assert row["arch_lm_p"] < 1e-10


def test_the_seven_stocks_match_amado_and_terasvirtas_table_1():
    found = describe(datasets.log_returns(datasets.reference("dow7_adjclose_1998_2008.csv")))
    published = {
        "AXP": (2.280, -0.265, 4.864, 0.004, 0.418),
        "XOM": (1.579, -0.136, 2.334, -0.058, 0.06),
    }
    columns = ["sd", "skewness", "excess_kurtosis", "robust_skewness", "robust_kurtosis"]
    # Their prices came from another vendor.
    np.testing.assert_allclose(
        found.loc[list(published), columns], list(published.values()), atol=0.015
    )


def test_what_cannot_be_computed_is_nan():
    signs = np.tile([-1.0, 1.0], 20)
    found = describe(pd.DataFrame({"flat": 0.0, "stale": np.eye(40)[20], "signs": signs}))
    assert found["skewness"].isna().tolist() == [True, False, False]
    assert found["robust_kurtosis"].isna().tolist() == [True, True, False]
    assert np.isnan(found.loc["signs", "arch_lm_p"])
    assert describe([0.5, -1, 2]).iloc[0].isna().sum() == 3


def test_prices_are_refused():
    with pytest.raises(bm.DataError, match="prices"):
        describe(100 + datasets.sp500().cumsum())

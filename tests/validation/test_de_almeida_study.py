"""De Almeida's (2013) Tables B.2 and B.3, for samples from a full BEKK."""

import warnings

import numpy as np
import pytest

import bayes_mgarch as bm

pytestmark = pytest.mark.validation

#: The thesis takes its values from Franke, Härdle and Hafner's exchange rates, here in percent.
TRUTH = {
    "bekk_c": [[0.115, 0.0], [0.043, 0.076]],
    "bekk_a": [[0.282, -0.050], [-0.057, 0.293]],
    "bekk_b": [[0.939, 0.028], [0.025, 0.939]],
}
#: The thesis's mean absolute relative errors of the two variances. Its CCC has the margins of its
#: DCC, as both are fitted in two steps. Ours is joint, so a wrong correlation harms its variances.
MARE = {"DBEKK": (0.0769, 0.0803), "DCC": (0.0719, 0.0721), "ADCC-GJR": (0.0821, 0.0807)}


def test_the_criteria_choose_diagonal_bekk_and_the_errors_are_the_thesiss():
    plain = {"errors": bm.Normal(), "mean": bm.Zero()}
    fitted = {
        "DBEKK": bm.Model(bm.BEKK(), **plain),
        "GO-GARCH": bm.Model(bm.GOGARCH(), **plain),
        "CCC": bm.Model(bm.GARCH(), bm.CCC(), **plain),
        "DCC": bm.Model(bm.GARCH(), bm.DCC(), **plain),
        "ADCC-GJR": bm.Model(bm.GJR(), bm.ADCC(), **plain),
    }
    with warnings.catch_warnings():  # A few of so many fits are in doubt, as in the thesis.
        warnings.simplefilter("ignore", bm.ConvergenceWarning)
        study = bm.simulation_study(
            bm.Model(bm.BEKK("full"), **plain),
            TRUTH,
            1000,
            fitted,
            200,
            skip=100,
            random_seed=1,
            progressbar=False,
        )
    errors = study.covariances()
    print(study.selections(), errors[["msre", "mare"]], sep="\n")
    assert (study.selections().loc["DBEKK", ["aic", "bic"]] > [0.75, 0.9]).all()
    for name, theirs in MARE.items():
        np.testing.assert_allclose(errors.loc[name, "mare"].iloc[[0, 2]], theirs, rtol=0.2)

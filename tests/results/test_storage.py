import json
from itertools import product

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import bayes_mgarch as bm
from tests import datasets
from tests.cases import PARTS, case

FIXTURES = datasets.ROOT / "tests" / "fixtures"
DAYS = pd.date_range("2020-03-01", periods=45, name="day")


def round_trip(fit, folder):
    fit.save(folder / "fit.nc")
    return bm.load(folder / "fit.nc")


def given(example=None, returns=None):
    example = example or case()
    returns = example.returns() if returns is None else returns
    return example.fix(returns)


def test_a_posterior_comes_back_whole(dcc_posterior, tmp_path):
    loaded = round_trip(dcc_posterior, tmp_path)
    assert loaded.model == dcc_posterior.model
    assert loaded.idata.equals(dcc_posterior.idata)
    assert loaded.diagnose() == dcc_posterior.diagnose()
    assert (tmp_path / "fit.nc").stat().st_size < 3e6


def test_an_estimate_comes_back_with_its_errors_priors_and_pins(tmp_path):
    priors = {"mu": bm.Prior("Normal", mu=[0, 1], sigma=2)}
    model = bm.Model(priors=priors, fixed={"xi": [1, np.nan]}, start=[1, 2], scale=2)
    fit = model.qml(datasets.indices().iloc[-500:], "two-step")
    loaded = round_trip(fit, tmp_path)
    assert loaded.model == model
    assert repr(loaded) == repr(fit)
    assert_frame_equal(loaded.summary("opg"), fit.summary("opg"))


@pytest.mark.parametrize("example", PARTS, ids=str)
def test_every_part_is_saved(example, tmp_path):
    fit = given(example)
    loaded = round_trip(fit, tmp_path)
    assert (loaded.model, loaded.loglik) == (fit.model, fit.loglik)


@pytest.mark.parametrize(
    "index",
    [DAYS.tz_localize("Europe/Berlin"), DAYS.to_period(), pd.RangeIndex(45), DAYS.strftime("d%j")],
    ids=lambda each: str(each.dtype),
)
def test_the_index_is_kept(index, tmp_path):
    fit = given(returns=case().returns().set_axis(index))
    assert_frame_equal(round_trip(fit, tmp_path).volatility(), fit.volatility())


@pytest.mark.parametrize(
    ("name", "version"),
    [*product(["posterior", "estimate"], [1, 2]), ("portfolio", 2), ("staged", 2)],
)
def test_files_of_every_format_open(name, version):
    expected = json.loads((FIXTURES / f"format-{version}.json").read_text())[name]
    fit = bm.load(FIXTURES / f"format-{version}-{name}.nc")
    assert_allclose(
        fit.summary().iloc[:, 0][list(expected["rows"])], list(expected["rows"].values())
    )
    n = len(expected["last_covariance"])
    assert_allclose(fit.covariance()[-1, :n, :n], expected["last_covariance"])


def test_a_fit_of_format_1_says_what_was_wrong_with_it(tmp_path):
    heavy = bm.load(FIXTURES / "format-1-heavy.nc")
    assert "Sample it again" in heavy.diagnose().problems[0]
    with pytest.warns(bm.ReliabilityWarning, match="release 0.1"):
        heavy.evidence()
    two_step = bm.load(FIXTURES / "format-1-two-step.nc")
    assert "too small" in two_step.notes[0]
    assert "biased omega" in two_step.notes[1]
    assert two_step.summary()["std_error"].filter(like="half_life").isna().all()
    assert round_trip(two_step, tmp_path).notes == two_step.notes


def test_a_failed_write_leaves_the_earlier_file(tmp_path, monkeypatch):
    fit = round_trip(given(), tmp_path)

    def fail(self, path, **_):
        path.write_bytes(b"half")
        raise OSError("disk full")

    monkeypatch.setattr(xr.DataTree, "to_netcdf", fail)
    with pytest.raises(OSError, match="disk full"):
        fit.save(tmp_path / "fit.nc")
    assert [each.name for each in tmp_path.iterdir()] == ["fit.nc"]
    assert bm.load(tmp_path / "fit.nc").loglik == fit.loglik


def set_attribute(name, value):
    def damage(path):
        with h5py.File(path, "r+") as file:
            file.attrs[name] = value

    return damage


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda path: path.write_bytes(path.read_bytes()[:3000]), "truncated"),
        (lambda path: path.write_text("date,close"), "not a saved fit"),
        (lambda path: xr.Dataset({"x": 1}).to_netcdf(path, engine="h5netcdf"), "not a fit saved"),
        (set_attribute("format_version", 99), "version 99.*Upgrade"),
        (set_attribute("model", '{"variance": "os.system"}'), "Unknown kind of variance"),
    ],
)
def test_a_bad_file_gets_a_clear_error(damage, message, tmp_path):
    given().save(tmp_path / "fit.nc")
    damage(tmp_path / "fit.nc")
    with pytest.raises(bm.FitFileError, match=message):
        bm.load(tmp_path / "fit.nc")

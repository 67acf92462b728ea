import json
import pickle
import subprocess
import sys
from itertools import product

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import bayes_mgarch as bm
from bayes_mgarch.fit import checksum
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
    [*product(["posterior", "estimate"], [1, 2, 3]), ("portfolio", 2), ("staged", 2)],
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


FULL_DISK = """
import gc, resource, sys
import bayes_mgarch as bm
fit = bm.load(sys.argv[1])
resource.setrlimit(resource.RLIMIT_FSIZE, (5000, 5000))
try:
    fit.save(sys.argv[1])
except OSError as error:
    print(error.filename)
gc.collect()
"""


@pytest.mark.skipif(sys.platform == "win32", reason="It limits the size of files, as Unix can.")
def test_a_full_disk_is_an_error_that_leaves_the_earlier_file(tmp_path):
    fit = round_trip(given(), tmp_path)
    path = tmp_path / "fit.nc"
    output = subprocess.check_output([sys.executable, "-c", FULL_DISK, path], text=True)
    assert output.strip() == str(path)
    assert list(tmp_path.iterdir()) == [path]
    assert bm.load(path).loglik == fit.loglik


def test_any_lost_block_or_flipped_bit_is_refused(tmp_path):
    whole = (FIXTURES / "format-3-posterior.nc").read_bytes()
    places = np.random.default_rng(1).integers(len(whole), size=30)
    blocks = (
        whole[:k] + bytes(len(whole[k : k + 4096])) + whole[k + 4096 :]
        for k in range(0, len(whole), 4096)
    )
    bits = (whole[:k] + bytes([whole[k] ^ 1]) + whole[k + 1 :] for k in places)
    damaged = [content for content in (*blocks, *bits, whole[:-84]) if content != whole]
    assert len(damaged) > 35
    for content in damaged:
        (tmp_path / "fit.nc").write_bytes(content)
        with pytest.raises(bm.FitFileError, match="damaged"):
            bm.load(tmp_path)


def test_a_saved_fit_is_plain_netcdf():
    with xr.open_datatree(FIXTURES / "format-3-posterior.nc", engine="h5netcdf") as tree:
        assert np.isfinite(tree["posterior"]["beta"]).all()


def test_arrow_dates_that_format_2_saved_as_text_come_back_as_dates():
    fit = bm.load(FIXTURES / "format-2-arrow.nc")
    assert fit.forecast(1).dates[0] == pd.Timestamp("2021-03-01")


def test_the_persistence_that_format_2_saved_for_damgarch_is_the_formulas():
    summary = bm.load(FIXTURES / "format-2-damgarch.nc").summary()
    saved = summary.loc["formula_persistence", ["estimate", "std_error"]]
    assert saved.tolist() == pytest.approx([0.90897028, 0.04346092])
    assert np.isnan(summary.loc["long_run_volatility[0]", "std_error"])


def test_a_forecast_can_be_pickled(dcc_posterior):
    ahead = dcc_posterior.forecast(3, 1, n_paths=500)
    unused = pickle.loads(pickle.dumps(ahead))
    expected = ahead.value_at_risk(0.05)
    ahead.covariance.load()
    for other in (unused, pickle.loads(pickle.dumps(ahead))):
        assert_frame_equal(other.value_at_risk(0.05), expected)
        assert_frame_equal(other.variance, ahead.variance)


def set_attribute(name, value, sealed=False):
    def damage(path):
        with h5py.File(path, "r+") as file:
            file.attrs[name] = value
        if sealed:
            path.write_bytes(checksum.with_checksum(path.read_bytes()))

    return damage


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda path: path.write_bytes(path.read_bytes()[:3000]), "truncated"),
        (lambda path: path.write_text("date,close"), "not a saved fit"),
        (lambda path: xr.Dataset({"x": 1}).to_netcdf(path, engine="h5netcdf"), "not a fit saved"),
        (set_attribute("format_version", 99), "version 99.*Upgrade"),
        (set_attribute("model", '{"variance": "os.system"}', True), "Unknown kind of variance"),
        (set_attribute("model", '{"variance": "GJR"}'), "does not match its checksum"),
    ],
)
def test_a_bad_file_gets_a_clear_error(damage, message, tmp_path):
    given().save(tmp_path / "fit.nc")
    damage(tmp_path / "fit.nc")
    with pytest.raises(bm.FitFileError, match=message):
        bm.load(tmp_path / "fit.nc")

"""Broken ties to other libraries, damaged caches, threads and Ctrl-C."""

import os
import subprocess
import sys
import threading
import tomllib
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from importlib.metadata import packages_distributions
from pathlib import Path

import grimp
import numba
import nutpie.compile_pymc
import pytest
from packaging.requirements import Requirement
from threadpoolctl import threadpool_info, threadpool_limits

import bayes_mgarch as bm
from bayes_mgarch.adapters import sampler
from bayes_mgarch.inference.mcmc.mixture import MixtureSampler
from bayes_mgarch.kernels import cache
from bayes_mgarch.numerics import repeatable_numerics
from tests import datasets

RETURNS = datasets.sp500().iloc[-600:]
GARCH = bm.Model.named("garch")
QUIET = {"random_seed": 1, "progressbar": False}


@pytest.fixture(scope="module")
def posterior():
    return GARCH.sample(RETURNS, **QUIET)


@pytest.mark.parametrize("changed", [None, lambda n_dim: None], ids=["gone", "other arguments"])
def test_an_unknown_nutpie_is_refused_by_name(monkeypatch, changed):
    monkeypatch.setattr(nutpie.compile_pymc, "CompiledPyMCModel", changed)
    monkeypatch.setattr(sampler, "sample", sampler.Nutpie())
    with pytest.raises(ImportError, match="cannot work with nutpie"):
        GARCH.sample(RETURNS, **QUIET)


def test_every_imported_library_is_declared():
    project = tomllib.loads(Path(__file__).parents[1].joinpath("pyproject.toml").read_text())
    declared = {Requirement(line).name for line in project["project"]["dependencies"]}
    graph = grimp.build_graph("bayes_mgarch", include_external_packages=True, cache_dir=None)
    providers = packages_distributions()
    libraries = {x.partition(".")[0] for x in graph.modules} - set(sys.stdlib_module_names)
    # The examples' data, Dask, and skfolio with its scikit-learn are optional.
    for name in libraries - {"bayes_mgarch", "arch", "skfolio", "sklearn", "distributed"}:
        assert providers[name][0].lower().replace("_", "-") in declared


@pytest.fixture
def folder(monkeypatch, tmp_path):
    settings = type("Config", (), {"base_compiledir": tmp_path, "numba__cache": True})
    monkeypatch.setattr(cache, "pytensor", type("PyTensor", (), {"config": settings}))
    return tmp_path


def _tripler():
    build = partial(numba.cfunc, "float64(float64)")
    return cache.compiled("def entry(x): return 3 * x", {}, "", build)


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("length", [0, 40])
def test_a_damaged_cache_file_is_rebuilt(folder, suffix, length):
    _tripler()
    (file,) = folder.rglob(f"*.{suffix}")
    file.write_bytes(file.read_bytes()[:length])
    with cache.watch_compilation(False) as compilation:
        assert _tripler().ctypes(2.0) == 6
    assert compilation.happened
    assert _tripler().cache_hits == 1


@pytest.mark.parametrize("length", [0, 40, -1])
def test_damaged_object_code_is_made_again(folder, length):
    assert cache.load_or_build("key", lambda: b"first\ncode") == b"first\ncode"
    assert cache.load_or_build("key", lambda: b"unused") == b"first\ncode"
    (file,) = folder.rglob("*.bin")
    file.write_bytes(file.read_bytes()[:length])
    assert cache.load_or_build("key", lambda: b"second") == b"second"


def test_the_cache_may_be_off_or_impossible_to_write(folder):
    (folder / "bayes_mgarch").write_text("A file stands where the folder should be.")
    assert cache.load_or_build("key", lambda: b"code") == b"code"
    assert _tripler().ctypes(2.0) == 6
    (folder / "bayes_mgarch").unlink()
    cache.pytensor.config.numba__cache = False
    assert cache.load_or_build("key", lambda: b"code") == b"code"
    assert _tripler().ctypes(2.0) == 6
    assert not list(folder.iterdir())


def test_processors_share_no_file(folder, monkeypatch):
    _tripler()
    monkeypatch.setattr(cache.llvm, "get_host_cpu_name", lambda: "another")
    monkeypatch.setattr(cache, "machine", cache.machine.__wrapped__)
    assert _tripler().cache_hits == 0
    assert len(list(folder.rglob("*.nbi"))) == 2


def test_pytensor_can_be_imported_without_a_home(tmp_path):
    (tmp_path / "file").touch()
    variables = {k: v for k, v in os.environ.items() if not k.startswith("PYTENSOR")}
    variables |= {"HOME": str(tmp_path / "file" / "home"), "TMPDIR": str(tmp_path)}
    code = "import bayes_mgarch, pytensor; print(pytensor.config.base_compiledir)"
    run = subprocess.run(
        [sys.executable, "-c", code], env=variables, capture_output=True, text=True
    )
    assert Path(run.stdout.strip()).parent == tmp_path, run.stderr


def test_blas_stays_limited_until_the_last_thread_is_done():
    def threads():
        return {x["num_threads"] for x in threadpool_info() if x["user_api"] == "blas"}

    with threadpool_limits(2):
        before = threads()
        first, second = repeatable_numerics(), repeatable_numerics()
        first.__enter__()
        second.__enter__()
        first.__exit__(None, None, None)
        assert threads() == {1}
        second.__exit__(None, None, None)
        assert threads() == before


def test_seeded_evidence_is_the_same_from_several_threads(posterior):
    together = threading.Barrier(3)

    def evidence(_):
        together.wait()
        return posterior.evidence(random_seed=1)

    with ThreadPoolExecutor(3) as pool:
        assert set(pool.map(evidence, range(3))) == {posterior.evidence(random_seed=1)}


@pytest.mark.parametrize(
    ("call", "interrupted"),
    [
        (lambda fit: fit.lfo(**QUIET), 1),
        (lambda fit: fit.bayes_factor({"mu": 0}), 1),
        (lambda fit: fit.asymmetry(), 1),
        (lambda _: bm.fit_each(GARCH, {"a": RETURNS, "b": RETURNS}, cores=1, **QUIET), 1),
        (lambda _: bm.fit_each(GARCH, {"a": RETURNS, "b": RETURNS}, cores=1, **QUIET), 2),
    ],
)
def test_ctrl_c_stops_a_job_of_several_fits(monkeypatch, sp500_posterior, call, interrupted):
    real, runs = MixtureSampler.run, []

    def run(sampler, settings, rng):
        runs.append(settings)
        return replace(real(sampler, settings, rng), interrupted=len(runs) == interrupted)

    monkeypatch.setattr(MixtureSampler, "run", run)
    with pytest.raises(KeyboardInterrupt):
        call(sp500_posterior if interrupted == 1 else None)
    assert len(runs) == interrupted

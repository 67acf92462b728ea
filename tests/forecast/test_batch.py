import os
import signal
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from multiprocessing import get_context

import numpy as np
import pytest
from pandas.testing import assert_frame_equal

import bayes_mgarch as bm
from bayes_mgarch.checkpoint import Entry, resume
from bayes_mgarch.data.returns import Returns
from bayes_mgarch.exceptions import warn
from bayes_mgarch.tasks import run_tasks
from bayes_mgarch.workflows.batch import Fitter
from tests.forecast.tools import one, two

SHORT = {"draws": 30, "tune": 100, "chains": 2, "cores": 1, "random_seed": 1}


def sampled_backtest(executor=None):
    with pytest.warns(bm.ConvergenceWarning, match="4 of 4 windows"):
        return bm.backtest(bm.Model(), one(320), 300, 5, "nuts", executor, **SHORT)


def sampled_panel(executor=None, panel=None):
    with pytest.warns(bm.ConvergenceWarning, match="fits are in doubt"):
        return bm.fit_each(bm.Model(), two() if panel is None else panel, executor, **SHORT)


@pytest.fixture(scope="module")
def serial():
    return sampled_backtest(), sampled_panel()


def assert_same(a, b):
    assert_frame_equal(a.losses(), b.losses(), check_exact=True)
    assert_frame_equal(a.windows, b.windows)


def moody(task, seed):
    warn(f"about {task}", bm.DataWarning)
    return 1 / task, seed


def test_tasks_keep_their_own_failures_warnings_and_seeds():
    tasks = {k: k for k in range(20)}
    with ThreadPoolExecutor(4) as pool:
        found = run_tasks(moody, tasks, random_seed=1, executor=pool)
    assert found[0].error == "ZeroDivisionError: division by zero"
    assert [str(w) for x in found.values() for w in x.warnings] == [f"about {k}" for k in tasks]
    assert len({each.seed for each in found.values()}) == 20
    assert run_tasks(moody, {7: 7}, random_seed=1)[7].value == found[7].value
    with pytest.raises(bm.MachineError, match="shutdown"):
        run_tasks(moody, tasks, executor=pool)


def test_threads_give_the_serial_results(serial):
    with ThreadPoolExecutor(2) as pool:
        assert_same(sampled_backtest(pool), serial[0])
        assert_frame_equal(sampled_panel(pool).summary(), serial[1].summary(), check_exact=True)


def test_an_assets_draws_do_not_depend_on_the_others(serial):
    alone = sampled_panel(panel={"NASDAQ": two()["NASDAQ"]})
    assert_frame_equal(alone["NASDAQ"].summary(), serial[1]["NASDAQ"].summary())
    assert "effective sample size" in alone.doubts["NASDAQ"][0]


def test_assets_keep_their_own_dates_and_faults():
    panel = two(600).assign(flat=0.0, broken=np.inf)
    panel.iloc[:100, 1] = np.nan
    with pytest.warns(bm.ReliabilityWarning, match="2 of 4 fits failed"):
        fits = bm.fit_each(bm.Model(), panel.reset_index(), method="qml")
    assert list(fits) == ["S&P 500", "NASDAQ"]
    assert fits["NASDAQ"].params == bm.Model().qml(two(500)["NASDAQ"]).params
    assert fits["NASDAQ"].returns.index.equals(two(500).index)
    assert "constant" in fits.failures["flat"]
    assert "infinite" in fits.failures["broken"]


def held(call, flag):
    """Run a call, but the first one waits in its worker, and says which that is."""
    try:
        with open(flag, "x") as file:
            file.write(f"{os.getpid()}\n")
    except FileExistsError:
        return call()
    time.sleep(600)


class Holding:
    def __init__(self, executor, flag):
        self.executor, self.flag = executor, flag

    def submit(self, call):
        return self.executor.submit(partial(held, call, self.flag))


def tables(for_backtest=None, for_panel=None):
    backtest = sampled_backtest(for_backtest)
    return backtest.losses(), backtest.windows, sampled_panel(for_panel).summary()


@pytest.mark.usefixtures("serial")  # It leaves the kernels in the cache.
def test_dask_gives_the_serial_results_even_if_a_worker_is_killed(tmp_path):
    distributed = pytest.importorskip("distributed")
    # A process that compiled the kernels may round differently from those that load them. So the
    # serial run is made in a new process, as the workers' runs are.
    with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
        expected = fresh.submit(tables).result()
    flag = tmp_path / "busy"
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            local_directory=str(tmp_path),
        ) as cluster,
        distributed.Client(cluster) as client,
        ThreadPoolExecutor(1) as aside,
    ):
        workers = {each.pid for each in cluster.workers.values()}

        def kill_the_busy_worker():
            for _ in range(2400):
                if flag.exists() and flag.read_text().endswith("\n"):
                    busy = int(flag.read_text())
                    assert busy in workers
                    os.kill(busy, signal.SIGKILL)
                    return busy
                time.sleep(0.05)

        killed = aside.submit(kill_the_busy_worker)
        found = tables(Holding(client.get_executor(), flag), client)
        assert killed.result() in workers - {each.pid for each in cluster.workers.values()}
    for ours, theirs in zip(found, expected, strict=True):
        assert_frame_equal(ours, theirs, check_exact=True)


def finish_two_and_die(task, seed):
    if task == 2:
        os._exit(1)
    return {"value": np.array(task)}


def test_a_dead_worker_stops_the_job_and_it_resumes(tmp_path):
    data = Returns(two(40))
    entries = {k: Entry(tmp_path, "task", k, data) for k in range(4)}
    tasks = {k: k for k in entries}
    with (
        ProcessPoolExecutor(1, get_context("spawn")) as pool,
        pytest.raises(bm.MachineError, match=f"after 2 of 4 .*BrokenProcessPool.*{tmp_path.name}"),
    ):
        resume(finish_two_and_die, tasks, entries, executor=pool)
    outcomes = resume(lambda task, seed: {"value": np.array(-task)}, tasks, entries)
    assert [x.value["value"] for x in outcomes.values()] == [0, 1, -2, -3]


def test_a_failure_of_the_machine_is_no_fault_of_a_series(monkeypatch):
    model = bm.Model.named("portfolio")
    closed = ThreadPoolExecutor(1)
    closed.shutdown()
    with pytest.raises(bm.MachineError, match=r"after shutdown.*checkpoint="):
        model.sample(two(), method="staged", executor=closed)

    def run_out(*_):
        raise MemoryError

    monkeypatch.setattr(Fitter, "__call__", run_out)
    with pytest.raises(bm.MachineError, match="MemoryError"):
        bm.fit_each(model, two())


def test_a_checkpoint_that_is_a_file_is_refused(tmp_path):
    (tmp_path / "fit.nc").write_text("mine")
    with pytest.raises(bm.ModelError, match="checkpoint must name a folder"):
        bm.backtest(bm.Model(), two(), 200, checkpoint=tmp_path / "fit.nc")
    assert (tmp_path / "fit.nc").read_text() == "mine"

import os
import pickle
import signal
import threading
from concurrent.futures import Executor, Future, ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from study_specs import PLAN, prices, write_plan

import rpdsl
from rpdsl.studies import sweep as sweeps
from rpdsl.studies.pools import Processes

CAPS = {"cap": np.linspace(0.2, 0.9, 12)}
STUDIES = {
    "sweep": lambda plan, **how: rpdsl.sweep(plan, CAPS, **how),
    "frontier": lambda plan, **how: rpdsl.frontier(plan, 9, **how),
    "backtest": lambda plan, **how: rpdsl.backtest(plan, 30, 10, **how),
    "tuning": lambda plan, **how: rpdsl.backtest(plan, 30, 15, over={"radius": [0, 2]}, tune="sharpe", **how),
}
each_study = pytest.mark.parametrize("study", STUDIES.values(), ids=STUDIES)


def assert_same(table, serial):
    pd.testing.assert_frame_equal(table, serial, check_exact=True)
    assert {**table.attrs, "notes": None} == {**serial.attrs, "notes": None}


def after(count, action):
    """A progress hook that acts once, when this many solves are done."""
    pending = [action]
    return lambda text: pending.pop()() if pending and text.startswith(f"{count} of") else None


class Elsewhere(Executor):
    """Runs a pickled copy of the work, after deleting these files. `fails` sees each task first."""

    def __init__(self, files=(), fails=lambda task: False):
        self.files, self.fails, self.tasks = list(files), fails, []

    def submit(self, function, *arguments):
        for file in self.files:
            file.unlink(missing_ok=True)
        self.tasks.append(arguments[1])
        future = Future()
        if self.fails(arguments[1]):
            future.set_exception(MemoryError("out of memory"))
        else:
            future.set_result(function(*pickle.loads(pickle.dumps(arguments))))
        return future


@each_study
def test_threads_and_workers_without_the_files_give_the_serial_results(tmp_path, study):
    plan = write_plan(tmp_path)
    serial = study(plan)
    with ThreadPoolExecutor(3) as threads:
        assert_same(study(plan, executor=threads), serial)
    assert_same(study(plan, executor=Elsewhere(tmp_path.iterdir())), serial)


def test_a_killed_process_loses_no_point(tmp_path):
    plan, killed = write_plan(tmp_path), []

    def kill_one():
        killed.append(next(iter(pool._pool._processes)))
        pool._pool._processes[killed[0]].kill()

    with Processes(1) as pool:
        table = rpdsl.sweep(plan, CAPS, executor=pool, progress=after(1, kill_one))
        assert killed[0] not in pool._pool._processes
    assert_same(table, rpdsl.sweep(plan, CAPS))


def test_a_killed_worker_of_a_cluster_loses_no_point(tmp_path):
    distributed, psutil = map(pytest.importorskip, ("distributed", "psutil"))
    from rpdsl.studies.pools import cluster

    plan, killed = write_plan(tmp_path), []
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            worker_dashboard_address="127.0.0.1:0",
            local_directory=tmp_path / "dask",
            silence_logs=50,
        ) as local,
        cluster(local.scheduler_address, print) as executor,
    ):

        def kill_the_busiest():
            load = {worker.name: len(worker.processing) for worker in list(local.scheduler.workers.values())}
            busiest = max(load, key=load.get)
            psutil.Process(local.workers[busiest].pid).kill()
            killed.append(load[busiest])

        over = {"cap": np.linspace(0.2, 0.9, 30)}
        assert_same(
            rpdsl.sweep(plan, over, executor=executor, progress=after(1, kill_the_busiest)),
            rpdsl.sweep(plan, over),
        )
        assert killed[0] > 0
        for name in ("frontier", "tuning"):
            assert_same(STUDIES[name](plan, executor=executor), STUDIES[name](plan))


def test_a_point_that_always_fails_its_worker_takes_no_other_along(tmp_path):
    table = rpdsl.sweep(
        write_plan(tmp_path), {"cap": [0.4, 0.5, 0.6]}, executor=Elsewhere(fails=lambda t: t["cap"] == 0.5)
    )
    assert table["status"].tolist() == ["optimal", "not_run", "optimal"]
    assert not table.attrs["complete"] and "MemoryError" in table.attrs["warnings"][0]


def test_an_executor_that_is_shut_down_loses_no_point(tmp_path):
    with ThreadPoolExecutor(1) as closed:
        pass
    table = rpdsl.sweep(write_plan(tmp_path), {"cap": [0.4, 0.5]}, executor=closed)
    assert table["status"].tolist() == ["optimal"] * 2 and "solved here" in table.attrs["warnings"][0]


@each_study
def test_a_study_resumes_past_a_torn_line(tmp_path, study):
    plan, checkpoint = write_plan(tmp_path), tmp_path / "kept.jsonl"
    whole = study(plan, checkpoint=checkpoint)
    lines = checkpoint.read_text().split("\n")
    checkpoint.write_text("\n".join(lines[:6])[:-30])
    for solves in (len(lines) - 5, 0):
        executor = Elsewhere()
        assert_same(study(plan, checkpoint=checkpoint, executor=executor), whole)
        assert len(executor.tasks) == solves


@pytest.mark.parametrize("change", ["spec", "data", "params", "gap"])
def test_a_checkpoint_of_another_study_is_not_used(tmp_path, change):
    plan, over, checkpoint = write_plan(tmp_path), {"cap": [0.4, 0.5]}, tmp_path / "kept.jsonl"
    rpdsl.sweep(plan, over, checkpoint=checkpoint)
    if change == "spec":
        plan.write_text(PLAN.replace("3 *", "4 *"))
    if change == "data":
        prices(seed=1).to_csv(tmp_path / "prices.csv")
    options = {"params": {"params": {"radius": 1}}, "gap": {"gap": 0.1}}.get(change, {})
    rpdsl.sweep(plan, over, checkpoint=checkpoint, executor=(executor := Elsewhere()), **options)
    assert len(executor.tasks) == 2


def test_no_other_file_is_taken_for_a_checkpoint(tmp_path):
    plan, other = write_plan(tmp_path), tmp_path / "notes.txt"
    other.write_text("mine")
    for path, words in ((other, "not a checkpoint"), (tmp_path / "prices.csv", "overwrite the input")):
        with pytest.raises(rpdsl.DataError, match=words):
            rpdsl.sweep(plan, CAPS, checkpoint=path)
    assert other.read_text() == "mine"


@pytest.mark.skipif(os.name == "nt", reason="needs a signal to one thread")
def test_ctrl_c_keeps_the_finished_points_but_not_the_one_cut_short(tmp_path, monkeypatch):
    if threading.current_thread() is not threading.main_thread():
        pytest.skip("only the main thread takes signals")
    plan, checkpoint, solve, calls = write_plan(tmp_path), tmp_path / "kept.jsonl", sweeps._solve, []

    def interrupted_in_the_third(problem, stop):
        calls.append(problem)
        if len(calls) == 3:
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
            assert stop.wait(30)
        return solve(problem, stop)

    monkeypatch.setattr(sweeps, "_solve", interrupted_in_the_third)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        table = rpdsl.sweep(plan, CAPS, checkpoint=checkpoint)
    finally:
        signal.signal(signal.SIGINT, before)
    assert (table["status"] == "not_run").tolist() == [False] * 2 + [True] * 10
    assert not table.attrs["complete"] and "run it again to resume" in table.attrs["warnings"][-1]
    resumed = rpdsl.sweep(plan, CAPS, checkpoint=checkpoint)
    assert len(calls) == 3 + 10
    assert_same(resumed, rpdsl.sweep(plan, CAPS))

"""Runs on a Dask cluster on this host, whose workers are threads of the test's process."""

import asyncio
import sys
import sysconfig
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from distributed import LocalCluster
from swarms import eventually

import deadbeat


def local_cluster():
    return LocalCluster(
        host="127.0.0.1",
        protocol="tcp://",
        n_workers=1,
        threads_per_worker=1,
        processes=False,
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
    )


def test_a_run_keeps_the_scheduler_from_timing_out():
    async def main(agent, x):
        Path("running").touch()
        await asyncio.sleep(3)
        return await agent.sum(1)

    with local_cluster() as cluster, ThreadPoolExecutor(1) as pool:
        run = pool.submit(deadbeat.simulate, [1, 2], program=main, cluster=cluster)
        # Not sooner, or on a busy machine the time would be up before the run began.
        eventually(Path("running").exists, lambda: run)
        cluster.scheduler.idle_timeout = 1
        assert run.result().returns == {"0": 2, "1": 2}


def test_a_vectorized_program_gets_its_params_and_seed_on_a_cluster():
    async def main(agent, x):
        return await agent.mix(agent.params["scale"](x) + agent.random.random(x.shape))

    options = {"program": main, "params": {"scale": lambda x: 3 * x}, "seed": 2, "vectorized": True}
    with local_cluster() as cluster:
        run = deadbeat.simulate(range(4), cluster=cluster, processes=2, **options)
    assert run.returns == deadbeat.simulate(range(4), engine="array", **options).returns
    assert len(run.returns) == 4 and not run.problems


def test_a_path_object_in_sys_path_is_ignored_as_python_ignores_it(monkeypatch):
    monkeypatch.setattr(sys, "path", [*sys.path, Path("lib")])
    with local_cluster() as cluster:
        assert deadbeat.simulate([1, 2], cluster=cluster).consensus


def get_python_version():
    """Workers answer from another thread."""
    return "3.11" if threading.current_thread() is threading.main_thread() else "3.99"


def test_a_worker_with_another_python_is_named(monkeypatch):
    with local_cluster() as cluster, pytest.raises(deadbeat.InputError, match=r"has Python 3\.99"):
        monkeypatch.setattr(sysconfig, "get_python_version", get_python_version)
        deadbeat.simulate([1, 2], cluster=cluster)

"""How a call uses a cluster, seen on workers that are threads of this process."""

import os
import re
import signal
import threading
import time
from contextlib import contextmanager
from functools import partial
from math import inf
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
import xarray
import zarr
from distributed import Client, LocalCluster, Status
from phantoms import blocks, rng
from task_cases import assert_alike

import napari_primaldual as npd
from napari_primaldual._chunking.cluster import staging
from napari_primaldual._chunking.cluster.capacity import Capacity, Reading, capacities
from napari_primaldual._chunking.cluster.parcels import Packer
from napari_primaldual._chunking.cluster.session import Session
from napari_primaldual._chunking.cluster.survey import Cluster
from napari_primaldual._chunking.scheduler import run_tasks, tasks_on
from napari_primaldual._execution.hooks import survey
from napari_primaldual._execution.memory_budget import Layout, task_bytes, threads_per_problem
from napari_primaldual._execution.run import Run
from napari_primaldual._inputs.stack import Stack

LOOPBACK = {"protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": None}
SERIES = np.stack([blocks((60, 80)).astype(np.float32) + t for t in range(4)])
FIXED = {"axes": "TYX", "weight": 0.3, "tol": 0, "max_iter": 8}
PATIENCE = 60
"""Seconds after which a wait counts as a deadlock."""


@pytest.fixture(scope="module")
def cluster():
    size = {"n_workers": 1, "threads_per_worker": 4, "memory_limit": 0}
    with LocalCluster(processes=False, **size, **LOOPBACK) as started:
        yield started


@pytest.fixture(scope="module")
def alone():
    return npd.denoise(SERIES, **FIXED)


@pytest.fixture
def client(cluster):
    with Client(cluster) as connected:
        yield connected


def session_of(client, folder, task_bytes=1.0, memory=None, inputs=()):
    return Session.opened(Cluster.survey(client, memory, lambda: None), folder, inputs, task_bytes)


class Gauge:
    """Counts what runs at once. Its numbers are the class's, so that pickled tasks share them."""

    lock = threading.Lock()
    now = most = started = 0
    met = threading.Event()

    @classmethod
    @contextmanager
    def counting(cls, awaited=0):
        with cls.lock:
            cls.now, cls.started = cls.now + 1, cls.started + 1
            cls.most = max(cls.most, cls.now)
            if cls.now >= awaited:
                cls.met.set()
        try:
            assert cls.met.wait(PATIENCE)
            yield
        finally:
            with cls.lock:
                cls.now -= 1

    @classmethod
    def nap(cls, index, awaited=0):
        with cls.counting(awaited):
            time.sleep(0.02)
        return -index


@pytest.fixture(autouse=True)
def _fresh_gauge():
    Gauge.now = Gauge.most = Gauge.started = 0
    Gauge.met.clear()


@pytest.mark.parametrize(("task_bytes", "at_once"), [(100, 4), (450, 2), (2000, 1)])
def test_a_worker_runs_as_many_tasks_as_its_memory_holds(client, tmp_path, task_bytes, at_once):
    with session_of(client, tmp_path, task_bytes, memory=1000) as session, tasks_on(session):
        answers = run_tasks(partial(Gauge.nap, awaited=at_once), range(3, 15), 1)
    assert answers == [-index for index in range(3, 15)]
    assert Gauge.most == at_once


def test_few_tasks_are_in_flight_and_none_waits_for_a_slow_one(client, tmp_path):
    def task(index):
        return index > 0 or Gauge.met.wait(PATIENCE)

    def tick(done):
        known.append(len(client.futures))
        if len(done) == 99:
            Gauge.met.set()

    known = []
    with session_of(client, tmp_path) as session, tasks_on(session):
        assert all(run_tasks(task, range(100), 1, tick))
    assert max(known) <= 16


@pytest.mark.parametrize("remote", [False, True])
def test_no_task_outlives_a_call_that_is_cancelled(client, tmp_path, remote):
    def cancel(done):
        if done:
            raise npd.Cancelled

    with (
        pytest.raises(npd.Cancelled),
        session_of(client, tmp_path) as session,
        tasks_on(session if remote else None),
    ):
        run_tasks(Gauge.nap, range(1000), 4, cancel)
    started = Gauge.started
    assert Gauge.now == 0
    time.sleep(0.1)
    assert Gauge.started == started < 1000
    assert not os.listdir(tmp_path)


def test_frames_that_need_chunks_run_side_by_side(alone, client, monkeypatch):
    solve_one = Run.solve_one

    def counted(run, index, report_progress):
        with Gauge.counting(awaited=3):
            return solve_one(run, index, report_progress)

    monkeypatch.setattr(Run, "solve_one", counted)
    remote = npd.denoise(SERIES, chunks=40, **FIXED)
    assert (remote.report.n_chunks, Gauge.most) == (4, 3)
    assert_alike(remote, alone)


def test_a_request_to_stop_reaches_the_solves_on_the_workers(client):
    def stop(progress):
        raise npd.Stopped

    endless = FIXED | {"max_iter": 10**9}
    assert npd.denoise(SERIES, callback=stop, **endless).report.stop_reason == "stopped"


def test_a_worker_that_stays_paused_is_named(client, cluster, monkeypatch):
    def set_status(status, dask_worker):
        dask_worker.status = status

    monkeypatch.setattr("napari_primaldual._chunking.cluster.session._STALL_SECONDS", 0.1)
    client.run(set_status, Status.paused)
    try:
        with pytest.raises(RuntimeError, match=f"{cluster.workers[0].address} stays paused"):
            npd.denoise(SERIES, **FIXED)
    finally:
        client.run(set_status, Status.running)


def test_calls_within_tasks_return_though_they_fill_every_thread(alone, client):
    call = partial(npd.denoise, SERIES, chunks=40, **FIXED)
    results = [task.result(PATIENCE) for task in [client.submit(call, pure=False) for _ in "1234"]]
    assert_alike(results[-1], alone)


def test_a_call_waits_for_the_first_worker_and_a_later_one_proves_itself(tmp_path):
    (source := tmp_path / "in.tif").write_text("pixels")
    size = {"n_workers": 0, "threads_per_worker": 1, "memory_limit": 0}
    with LocalCluster(processes=False, **size, **LOOPBACK) as cluster, Client(cluster) as client:
        surveyed = Cluster.survey(client, None, lambda: cluster.scale(1))
        with Session.opened(surveyed, tmp_path, [source], 1.0) as session, tasks_on(session):
            source.unlink()
            assert run_tasks(Gauge.nap, range(2), 1) == [0, -1]
            cluster.scale(2)
            client.wait_for_workers(2)
            (later,) = client.nthreads().keys() - surveyed.workers.keys()
            with pytest.raises(RuntimeError, match=f"{later} .* does not see the input"):
                run_tasks(Gauge.nap, range(1000), 1)


BIG = rng().integers(0, 60000, (3, 200, 300)).astype(">u2")


@pytest.mark.parametrize(
    "data",
    [
        BIG,
        np.asfortranarray(BIG)[:, ::-1],
        np.ma.masked_where((BIG > 30000) & (np.arange(3) == 1)[:, None, None], BIG),
        da.from_array(BIG, 50) + 1.0,
        xarray.DataArray(BIG),
        zarr.create_array({}, data=BIG.astype("u2")),
    ],
    ids=["numpy", "strided", "masked", "dask", "xarray", "zarr in memory"],
)
def test_pixels_in_memory_are_written_once_and_never_pickled(data, tmp_path, monkeypatch):
    monkeypatch.setattr(staging, "_SLAB_PIXELS", 25_000)
    packer, stack = Packer(tmp_path), Stack(data, "TYX", (1, 1))
    parcels = [packer.pack(lambda place: stack.read(place, "TXY")) for _ in range(2)]
    assert parcels[0].path.stat().st_size < 3000
    assert len(list(tmp_path.glob("*.raw"))) == 1
    for place in ({}, {"T": 1, "Y": slice(70, 190), "X": slice(3, 9)}):
        np.testing.assert_array_equal(parcels[1].open()(place), stack.read(place, "TXY"))


def test_an_array_in_files_is_not_copied_and_a_changed_parcel_is_not_loaded(tmp_path):
    stored = zarr.create_array(tmp_path / "in.zarr", shape=(500, 200, 300), dtype="u2")
    parcel = Packer(tmp_path).pack(Stack(da.from_zarr(stored) / BIG[0], "TYX", (1, 1)))
    assert not list(tmp_path.glob("*.raw"))
    parcel.path.write_bytes(parcel.path.read_bytes() + b".")
    with pytest.raises(OSError, match="not as the client wrote it"):
        parcel.open()


def test_workers_share_the_memory_of_their_machine_or_job():
    readings = {name: Reading(8, inf, 60, "node 1") for name in "abc"}
    readings |= {"d": Reading(4, 25, 60, "node 2"), "e": Reading(4, 90, 80, "node 3")}
    found = capacities(readings, memory=50)
    assert [found[name] for name in "ade"] == [(8, 20), (4, 25), (4, 50)]


def planned(shape, workers, **keywords):
    """For a lazy image, on workers of 8 threads and 16 GB, and on one of half that memory."""
    call = partial(npd.denoise, da.zeros(shape, "f4"), axes="TZYX", weight=1, **keywords)
    job = survey(lambda observer: call(callback=observer))
    capacity = {str(i): Capacity(8, 16e9 if i else 8e9) for i in range(workers)}
    cluster = Cluster(None, capacity, inf)
    shared = {"memory": None, "out": "out.zarr", "chunks": None, "algorithm": "auto"}
    plan = Layout.on(cluster, job, shared, None).plan
    return plan.count, task_bytes(job, plan), threads_per_problem(cluster, job, plan)


def test_plans_fit_the_smallest_worker_and_leave_no_thread_idle():
    count, size, _ = planned((1, 2000, 2000, 2000), workers=2)
    assert count > 16
    assert 0.5e9 < size <= 1e9
    count, size, threads = planned((500, 400, 512, 512), workers=2)
    assert (count, threads) == (1, 8 // int(8e9 // size))
    assert threads > 1
    assert planned((1, 1000, 1000, 1000), workers=32)[0] > 128
    with pytest.raises(ValueError, match="The smallest Dask worker has 8e\\+03 MB"):
        planned((1, 2000, 2000, 2000), workers=2, regularizer="wavelet")


def test_the_job_script_of_the_manual_s_example(monkeypatch):
    """It makes the cluster object, which submits no job until it is scaled."""
    handler = signal.getsignal(signal.SIGINT)
    import dask_jobqueue

    signal.signal(signal.SIGINT, handler)  # The import replaces it.
    here = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    slurm = partial(dask_jobqueue.SLURMCluster, scheduler_options=here)
    monkeypatch.setattr(dask_jobqueue, "SLURMCluster", slurm)
    page = (Path(__file__).parents[2] / "docs" / "clusters.md").read_text("utf-8")
    names = {}
    exec(re.search(r"```py\n(.*?)```", page, re.S)[1], names)
    with names["cluster"] as cluster:
        script, address = cluster.job_script(), cluster.scheduler_address
    lines = script.splitlines()
    assert {"#SBATCH --cpus-per-task=32", "#SBATCH --mem=120G", "#SBATCH -t 04:00:00"} <= {*lines}
    command = lines[-1].split()
    assert "export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1" in lines[:-1]

    from distributed.cli.dask_worker import main

    start = command.index(address)
    options = main.make_context("worker", command[start:]).params
    assert (options["nthreads"], options["n_workers"]) == (8, "4")
    assert options["memory_limit"] == "29.80GiB"
    assert options["lifetime"] == "225m"

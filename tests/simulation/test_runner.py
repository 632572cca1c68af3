import _thread
import multiprocessing
import os
import signal
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import pytest

import cmfkit as cmf

RUN = {"method": ["original", "successive"], "users": 2, "antennas": 2, "relays": 2, "snr_db": 10}


@pytest.fixture(scope="module")
def expected():
    return cmf.simulate(**RUN, workers=1)


@pytest.fixture
def ctrl_c():
    """A shell starts background jobs with Ctrl-C ignored, and pytest may be one."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield _thread.interrupt_main
    signal.signal(signal.SIGINT, before)


def our_threads():
    return [thread for thread in threading.enumerate() if thread.name.startswith("cmfkit")]


def test_any_number_of_threads(expected):
    assert cmf.simulate(**RUN, workers=5).equals(expected)
    assert not our_threads()


def test_a_process_pool(expected):
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        assert cmf.simulate(**RUN, executor=pool).equals(expected)
        assert cmf.outage(**RUN, executor=pool).equals(cmf.outage(**RUN))


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks safely")
def test_a_forked_child_can_simulate(expected):
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("fork")) as pool:
        assert pool.submit(cmf.simulate, **RUN).result(timeout=120).equals(expected)


def test_few_chunks_are_in_flight(expected):
    class Watched(ThreadPoolExecutor):
        def submit(self, task):
            futures.append(super().submit(task))
            in_flight.append(sum(not future.done() for future in futures))
            return futures[-1]

    futures, in_flight = [], []
    with Watched(1) as pool:
        assert cmf.simulate(**RUN, executor=pool).equals(expected)
    assert max(in_flight) <= 4 < len(futures)


def test_a_failing_chunk_raises_its_own_error():
    def fails_on_the_short_last_chunk(rng, shape):
        return rng.standard_normal(shape) * (1 // (shape[0] // 8192))

    with pytest.raises(ZeroDivisionError):
        cmf.simulate(**RUN, channels=fails_on_the_short_last_chunk)


@pytest.mark.parametrize("size", [2, 32])
@pytest.mark.usefixtures("expected")
def test_ctrl_c_leaves_no_thread_working(size, ctrl_c):
    # At the larger size one chunk takes minutes, so the threads end only if they are told to.
    run = {"method": "original", "users": size, "antennas": size, "relays": size**2, "snr_db": 20}
    threading.Timer(0.5, ctrl_c).start()
    with pytest.raises(KeyboardInterrupt):
        cmf.simulate(**run, estimation_error=[0, 0.01, 0.02, 0.03], trials=10**12)
    for thread in our_threads():
        thread.join(10)
    assert not our_threads()


def test_ctrl_c_keeps_finished_chunks(tmp_path, ctrl_c):
    def fading(rng, shape):
        calls.append(shape)
        if len(calls) == 8:
            ctrl_c()
        return rng.standard_normal(shape)

    calls, run = [], {**RUN, "channels": fading, "trials": 200_000}
    with pytest.raises(KeyboardInterrupt):
        cmf.simulate(**run, checkpoint=tmp_path / "run")
    assert cmf.simulate(**run, checkpoint=tmp_path / "run").equals(cmf.simulate(**run))


@pytest.mark.filterwarnings("ignore")
def test_a_dask_cluster_that_loses_a_worker(tmp_path, expected):
    distributed = pytest.importorskip("distributed")
    parent, marker = os.getpid(), tmp_path / "killed"

    def fading(rng, shape):
        """Kills the first worker that reaches a chunk which the seed singles out."""
        if rng.random() < 0.2 and os.getpid() != parent and not marker.exists():
            marker.touch()
            time.sleep(0.05)
            os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))
        return rng.standard_normal(shape)

    run = {**RUN, "channels": fading, "trials": 300_000}
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1"}
    quiet = {"dashboard_address": "127.0.0.1:0", "local_directory": tmp_path}
    with distributed.LocalCluster(**options, **quiet) as cluster, cluster.get_client() as client:
        assert cmf.simulate(**run, executor=client).equals(cmf.simulate(**run, workers=1))
        assert marker.exists()
        assert cmf.simulate(**RUN, executor=client).equals(expected)
        assert cmf.outage(**RUN, executor=client).equals(cmf.outage(**RUN))

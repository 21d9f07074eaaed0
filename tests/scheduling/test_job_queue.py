"""Several hosts' queues, played by threads on one folder. tests/failures has real processes."""

import concurrent.futures
import time
from unittest import mock

import pytest

from stagejax import InputError
from stagejax.runtime import hosts
from stagejax.scheduling.job_queue import JobQueue
from stagejax.system.paths import as_path


def queue_of(host, count, jobs, folder):
    with mock.patch.multiple(
        hosts, count=lambda: count, index=lambda: host, from_primary=lambda _: "queue"
    ):
        return JobQueue(jobs, as_path(folder))


@pytest.mark.parametrize(("count", "jobs"), [(1, 5), (3, 2), (3, 40)])
def test_every_job_goes_to_exactly_one_worker(count, jobs, tmp_path):
    queues = [queue_of(host, count, jobs, tmp_path) for host in range(count)]
    with concurrent.futures.ThreadPoolExecutor(2 * count) as threads:
        workers = [threads.submit(list, iter(queue.take, None)) for queue in 2 * queues]
        while not all(worker.done() for worker in workers):
            for queue in queues:
                queue.exchange({})
            time.sleep(0.002)
    taken = [worker.result() for worker in workers]
    assert sorted(job for some in taken for job in some) == list(range(jobs))
    assert jobs < 40 or all(taken)


def test_a_host_that_stays_silent_is_named(tmp_path, monkeypatch):
    queue = queue_of(0, 2, 1, tmp_path)
    assert queue.exchange({"idle": True})[1] == {}
    monkeypatch.setattr("stagejax.scheduling.job_queue._SILENT_FOR_S", 0.05)
    time.sleep(0.1)
    with pytest.raises(InputError, match=r"1\.json: has not been renewed by process 1"):
        queue.exchange({})

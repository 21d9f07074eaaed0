"""`prepare` on several machines, and workers that die."""

import os
import shutil
import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

import stagejax
from stagejax.data import preparation
from stagejax.data.shards import Shards
from stagejax.data.workers import map_in_workers
from tests.tiny import tiny_config


def files(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


def prepare(manifest, out, shard=(0, 1)):
    return stagejax.prepare(manifest, tiny_config(), out, workers=0, shard=shard)


def test_shares_are_no_dataset_until_the_last_is_in(manifest, shards, tmp_path):
    assert prepare(manifest, tmp_path, (1, 4)).pending == 4
    with pytest.raises(stagejax.InputError, match="is unfinished"):
        stagejax.train(tiny_config(), tmp_path, tmp_path.parent / "never")
    assert not (tmp_path / "dataset_info.json").exists()
    with ThreadPoolExecutor(3) as machines:
        list(machines.map(lambda number: prepare(manifest, tmp_path, (number, 4)), (2, 3, 4)))
    assert files(tmp_path) == files(shards)


def test_a_slow_machine_does_not_undo_the_finish_of_a_fast_one(
    manifest, shards, tmp_path, monkeypatch
):
    out = shutil.copytree(shards, tmp_path / "out")
    (out / "parts" / "00001.npz").unlink()
    fast = threading.Thread(target=prepare, args=(manifest, out, (1, 2)))
    summarize = preparation._summarize

    def overtaken(*arguments):
        monkeypatch.undo()
        fast.start()
        fast.join(timeout=3)  # it runs out when the fast one has to wait its turn
        return summarize(*arguments)

    monkeypatch.setattr(preparation, "_summarize", overtaken)
    assert prepare(manifest, out, (0, 2)).pending == 1
    fast.join()
    assert len(Shards(out).recordings) == 6


def test_a_recording_taken_off_the_list_leaves_no_shard(manifest, tmp_path):
    lines = (
        manifest.read_text().replace(",sim0-0000.", f",{manifest.parent}/sim0-0000.").split("\n")
    )
    first = lines[1].replace(",sim0-0000-", f",{manifest.parent}/sim0-0000-")
    (tmp_path / "list.csv").write_text("\n".join([lines[0], first, f"other{first}"]))
    assert len(prepare(tmp_path / "list.csv", tmp_path / "out").kept) == 2
    (tmp_path / "list.csv").write_text("\n".join([lines[0], first]))
    prepare(tmp_path / "list.csv", tmp_path / "out")
    assert not list((tmp_path / "out").rglob("*00001*"))


@pytest.mark.parametrize("workers", [1, 2])
def test_a_worker_that_dies_costs_one_item(workers, capfd):
    def work(item):
        if item in (3, 11):
            os.kill(os.getpid(), signal.SIGSEGV if item == 3 else signal.SIGKILL)
        if item == 5:
            raise ValueError(threading.Lock())  # cannot be sent back
        return -item

    results = list(map_in_workers(work, range(12), workers))
    assert [r for r in results if isinstance(r, int)] == [0, -1, -2, -4, -6, -7, -8, -9, -10]
    assert [n for n, r in enumerate(results) if isinstance(r, MemoryError)] == [3, 11]
    assert isinstance(results[5], Exception)
    assert not capfd.readouterr().err

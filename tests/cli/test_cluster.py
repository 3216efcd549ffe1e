"""A real scheduler and two worker processes, on loopback."""

import os
import socket
import threading
import time
from pathlib import Path

import numpy as np
import pytest
from distributed import Client, LocalCluster

from tests.images import assert_same_result, noisy, ribbon
from tests.stores import levels, write_store
from wpdenoise.files import cluster as cluster_module

STACK = noisy(100 + np.array([ribbon(1300, 16)] * 10), 15).astype(np.uint16)


def test_a_cluster_gives_the_local_result_though_a_worker_is_killed(cli, monkeypatch):
    write_store("in.zarr", STACK, "zyx", (1, 16, 512))
    cli("denoise in.zarr local.zarr")
    options = {"threads_per_worker": 1, "dashboard_address": None, "host": "127.0.0.1"}
    with (
        LocalCluster(n_workers=2, **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        victim, left = next(iter(client.run(os.getpid).values())), []

        def kill_half_way():
            deadline = time.monotonic() + 60
            while time.monotonic() < deadline and not left:
                if (done := len(list(Path().glob("out.zarr.partial/done-*/*")))) >= 6:
                    os.kill(victim, 9)
                    left.append(20 - done)
                time.sleep(0.01)

        killer = threading.Thread(target=kill_half_way)
        killer.start()
        run = cli("denoise in.zarr out.zarr --scheduler", cluster.scheduler_address)
        killer.join()
        assert (run.status, left[0] > 0) == (0, True), run.err
        for found, expected in zip(levels("out.zarr"), levels("local.zarr"), strict=True):
            assert_same_result(found, expected)

        again = "denoise in.zarr no.zarr --scheduler", cluster.scheduler_address
        monkeypatch.setattr(cluster_module, "__version__", "99")
        assert cli(*again).failed_with(1, "worker", "has wpdenoise", "99")
        client.wait_for_workers(2)
        client.run(exec, "import sys; sys.modules['wpdenoise'] = None")
        assert cli(*again).failed_with(1, "worker", "has no wpdenoise")
    assert not list(Path().glob("no.zarr*"))


@pytest.mark.parametrize("address", ["tcp://127.0.0.1:{}", "nonsense://127.0.0.1:{}"])
def test_a_scheduler_that_is_not_there(cli, monkeypatch, address):
    write_store("in.zarr", STACK[:1, :, :40], "zyx")
    monkeypatch.setattr(cluster_module, "_SECONDS_TO_ANSWER", 0.3)
    with socket.socket() as held:  # ours, and not listening
        held.bind(("127.0.0.1", 0))
        address = address.format(held.getsockname()[1])
        assert cli("denoise in.zarr out.zarr --scheduler", address).failed_with(1, address)

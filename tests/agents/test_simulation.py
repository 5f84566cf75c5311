import random
import time

import numpy as np


def dithering(observation):
    time.sleep(0)  # Let another thread in between two draws.
    return (random.randrange(4) + np.random.randint(4)) % 4


def test_threads_of_a_dask_worker_do_not_mix_an_agents_random_draws(cli, need, tmp_path):
    simulate = f"simulate key-door --agent {__name__}:dithering --episodes 2000 --horizon 5 --log"
    alone = cli(simulate, "alone.jsonl")
    with need("distributed").LocalCluster(
        n_workers=1,
        threads_per_worker=4,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    ) as cluster:
        shared = cli(simulate, "shared.jsonl", "--dask", cluster.scheduler_address)
    assert "2,000 traces" in alone.out
    assert shared.out == alone.out
    assert (tmp_path / "shared.jsonl").read_bytes() == (tmp_path / "alone.jsonl").read_bytes()

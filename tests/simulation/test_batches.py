import os
import signal
import subprocess
import sys
import threading
import time

import numpy as np
import pytest
from reference import FIG_4B, ROOT

import epiwary as ew

MODEL = ew.load("blom-sir").set(FIG_4B)


def long_sweep(**where):
    return ew.sweep(MODEL, {"aI": np.linspace(1.7, 3, 1500)}, 1000, measures=["I", "peak(I)"], **where).to_dict()


def test_a_cluster_gives_the_local_results_also_when_a_worker_is_killed(tmp_path):
    distributed = pytest.importorskip("distributed")
    school = ew.load(ROOT / "examples/school.toml"), ROOT / "examples/school.csv", {"in_bed": "I"}, "beta,gamma"
    jobs = [
        lambda **where: ew.simulate(ew.load("sis"), 5, population=200, runs=300, seed=1, **where),
        lambda **where: ew.regimes(ew.load("sun-sis"), {"beta": (0.1, 2, 12), "alpha1": (0.1, 1, 12)}, **where),
        lambda **where: ew.sensitivity(ew.load("sir"), ["R0", "peak(I)"], ["beta", "mu"], until=9, samples=64, **where),
        lambda **where: ew.fit(*school, t0="1978-01-21", **where),
    ]
    settings = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **settings) as cluster,
        distributed.Client(cluster) as client,
    ):
        for job in jobs:
            assert job(scheduler=cluster.scheduler_address).to_dict() == job().to_dict()
        victim, finished_then = next(iter(client.run(os.getpid).values())), []

        def kill_midway():
            while not (tmp_path / "3.npz").exists():
                time.sleep(0.002)
            os.kill(victim, getattr(signal, "SIGKILL", signal.SIGTERM))
            finished_then.append(len(list(tmp_path.glob("[0-9]*.npz"))))

        threading.Thread(target=kill_midway, daemon=True).start()
        assert long_sweep(scheduler=client, checkpoint=tmp_path) == long_sweep()
        assert finished_then[0] < len(list(tmp_path.glob("[0-9]*.npz")))


def test_a_killed_batch_resumes_and_refuses_other_inputs(tmp_path):
    folder = tmp_path / "parts"
    rates = ",".join(f"{key}={x}" for key, x in FIG_4B.items())
    command = (
        f"sweep blom-sir --set {rates} --vary aI=1.7:3:1500 --until 1000 --measure I --measure peak(I) --threads 1"
    )
    with subprocess.Popen([sys.executable, "-m", "epiwary", *command.split(), "--checkpoint", str(folder)]) as child:
        while not (folder / "2.npz").exists() and child.poll() is None:
            time.sleep(0.002)
        child.kill()
    done = {path: path.stat().st_mtime_ns for path in folder.glob("[0-9]*.npz")}
    assert long_sweep(checkpoint=folder) == long_sweep()
    assert 3 <= len(done) < len(list(folder.glob("[0-9]*.npz")))
    assert done == {path: path.stat().st_mtime_ns for path in done}
    with pytest.raises(ew.InputError, match="other inputs"):
        long_sweep(checkpoint=folder, rtol=1e-8)

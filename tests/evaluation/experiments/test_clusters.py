"""Real Dask schedulers and workers, all on loopback."""

import json
import os
import signal
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path

import psutil
import pytest

from evaluation.experiments import clusters, experiment, slurm
from evaluation.experiments.experiment import Request, run_experiment
from studyio.errors import UserError

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs signals and a shell")

# VLAAI, which checkpoints each epoch. The first worker to reach its third epoch says so, and waits to be killed.
PAUSING = """
import os, time
from decoding.models.vlaai import Vlaai
from decoding.neural import loop

class Pausing(Vlaai):
    n_validated = 0

    def loss(self, batch):
        self.n_validated += not self.network.training
        if "PAUSED_FILE" in os.environ:
            loop.CHECKPOINT_EVERY_S = -1
            if self.n_validated == 2 and self.network.training:
                try:
                    os.symlink(str(os.getpid()), os.environ["PAUSED_FILE"])
                    time.sleep(600)
                except FileExistsError:
                    pass
        return super().loss(batch)
"""
GRID = """folds = 1
seeds = [0, 1]
settings = { data.subjects = [1], split.test_share = 0.3 }
[axes]
model = [
    { label = "network", recipe = "pausing.toml", training.epochs = 4, options = { dropout = 0.2, filters = [8] } },
    { label = "ridge", recipe = "ridge-envelope" },
]
"""
ONE_RIDGE = 'recipe = "ridge-envelope"\nfolds = 1\nsettings.data.subjects = [1]'
ON_LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
LOOPBACK_INTERFACE = "lo" if sys.platform == "linux" else "lo0"
STAND_INS = {
    "sbatch": """cp "$1" "$SPOOL/script"
        if grep -q closed "$1"; then echo "sbatch: error: invalid partition specified" >&2; exit 1; fi
        bash "$SPOOL/script" > "$SPOOL/log" 2>&1 &
        echo "Submitted batch job $!"
        """,
    "squeue": 'if ps -o stat= -p "$3" | grep -qv Z; then echo "$3 RUNNING"; fi',
    "scancel": 'echo "$1" >> "$SPOOL/cancelled"; kill $(pgrep -P "$1") "$1"',
}


def wait_for(condition, doing=None):
    deadline = time.monotonic() + 300
    while not condition():
        if doing and doing.done():
            doing.result()
        assert time.monotonic() < deadline and not (doing and doing.done())
        time.sleep(0.05)


@contextmanager
def dask_process(kind, *arguments, **environment):
    command = [sys.executable, "-m", f"distributed.cli.dask_{kind}", *map(str, arguments), *ON_LOOPBACK]
    with subprocess.Popen(command, env=os.environ | environment, stderr=subprocess.DEVNULL) as process:
        try:
            yield process
        finally:
            process.kill()


@pytest.fixture(scope="module")
def scheduler(tmp_path_factory):
    file = tmp_path_factory.mktemp("dask") / "scheduler.json"
    with dask_process("scheduler", "--port", 0, "--scheduler-file", file) as process:
        wait_for(lambda: file.exists() and file.read_text().strip().endswith("}"))
        yield process, json.loads(file.read_text())["address"]


def test_this_computer_and_a_cluster_that_loses_a_worker_give_the_same_tables(
    scheduler, grid_file, tiny_study, tmp_path
):
    (tmp_path / "pausing.py").write_text(PAUSING)
    grid_file('extends = "vlaai"\nmodel = "pausing.py"', "pausing")
    request, local, remote, paused = (
        Request(grid_file(GRID)),
        *(tmp_path / n for n in ("local", "remote", "paused")),
    )
    # A local Dask worker does one cell, and this process the rest: each new process is slow to import torch.
    with ThreadPoolExecutor() as threads:
        others = {process.pid for process in psutil.Process().children(recursive=True)}
        before = {c.laddr for c in psutil.Process().net_connections()}
        ridges = replace(request, only=["model=ridge"], overrides=["seed=0"])
        running = threads.submit(run_experiment, ridges, tiny_study, local)
        wait_for(lambda: any(local.glob("cells/*.log")), running)
        own = [
            p for p in (psutil.Process(), *psutil.Process().children(recursive=True)) if p.pid not in others
        ]
        listening = {c.laddr for p in own for c in p.net_connections() if c.status == "LISTEN"} - before
        assert {address.ip for address in listening} == {"127.0.0.1"}
        assert running.result().summary["cells"][0]["status"] == "finished"
    run_experiment(request, tiny_study, local, workers=1)

    with ThreadPoolExecutor() as threads, ExitStack() as stack:
        arguments = (scheduler[1], "--nthreads", 1, "--no-nanny")
        workers = [
            stack.enter_context(dask_process("worker", *arguments, PAUSED_FILE=str(paused))) for _ in "ab"
        ]
        running = threads.submit(run_experiment, request, tiny_study, remote, cluster=scheduler[1])
        wait_for(paused.is_symlink, running)
        victim = next(worker for worker in workers if worker.pid == int(str(paused.readlink())))
        assert list(remote.rglob("checkpoints/decoder.safetensors"))
        victim.kill()
        summary = running.result().summary

    assert victim.returncode == -signal.SIGKILL
    assert [cell["status"] for cell in summary["cells"]] == ["finished"] * 4 and "p" in summary["tests"][0]
    assert any(
        "Going on from where training stopped" in log.read_text() for log in remote.glob("cells/*.log")
    )
    for name in ("results.csv", "tests.csv", "tables.md", "tables.tex", "experiment.json"):
        assert (local / name).read_bytes() == (remote / name).read_bytes(), name


def test_a_cluster_that_cannot_do_the_work_gives_one_error(
    scheduler, grid_file, tiny_study, tmp_path, monkeypatch
):
    (process, address), request = scheduler, Request(grid_file(ONE_RIDGE))

    def refused(message, cluster=address, study=tiny_study):
        with pytest.raises(UserError, match=message):
            run_experiment(request, study, tmp_path / "out", cluster=cluster)

    refused("address with its port", "slurm")
    with monkeypatch.context() as patch, socket.socket() as unanswered:
        patch.setattr(clusters, "CONNECT_S", 0.3)
        unanswered.bind(("127.0.0.1", 0))
        refused("No Dask scheduler answers at", f"127.0.0.1:{unanswered.getsockname()[1]}")
        unanswered.listen()  # Now it takes the connection, and says nothing.
        refused("No Dask scheduler answers at", f"tcp://127.0.0.1:{unanswered.getsockname()[1]}")
    with monkeypatch.context() as patch:
        patch.setattr(clusters, "NO_WORKER_S", 0.3)
        refused("has had no worker")

    # The study is there for planning, and gone for the worker.
    (link := tmp_path / "mounted").symlink_to(tiny_study)
    with monkeypatch.context() as patch, dask_process("worker", address, "--no-nanny"):
        run = experiment._run
        patch.setattr(experiment, "_run", lambda *arguments: (link.unlink(), run(*arguments)))
        refused("cannot see .*mounted. The study and --out must lie on a disk", study=link)

    monkeypatch.setattr(clusters, "_give_up_soon", lambda _: process.kill())
    monkeypatch.setattr(clusters, "SILENCE_S", 3)
    refused("scheduler has stopped answering")


@pytest.fixture
def on_slurm(grid_file, tiny_study, tmp_path, monkeypatch):
    for name, script in STAND_INS.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{script}\n")
        (tmp_path / name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setenv("SPOOL", str(tmp_path))
    monkeypatch.setattr(slurm, "ASK_EVERY_S", 0.3)

    def run(settings, interface=LOOPBACK_INTERFACE):
        file = grid_file(f'interface = "{interface}"\n{settings}', "slurm")
        return run_experiment(Request(grid_file(ONE_RIDGE)), tiny_study, tmp_path / "out", cluster=str(file))

    return run


def test_slurm_jobs_are_submitted_do_the_cells_and_are_cancelled(on_slurm, tmp_path):
    report = on_slurm('partition = "short"\nwalltime = "00:10:00"\nmemory_gb = 3\ndirectives = ["--qos=low"]')
    assert report.summary["cells"][0]["status"] == "finished"
    for line in ("-p short", "-t 00:10:00", "--mem=3G", "--qos=low"):
        assert f"#SBATCH {line}\n" in Path(tmp_path, "script").read_text()
    (job,) = map(int, (tmp_path / "cancelled").read_text().split())
    wait_for(lambda: not psutil.pid_exists(job) or psutil.Process(job).status() == psutil.STATUS_ZOMBIE)


def test_slurm_jobs_that_are_refused_or_end_early_give_one_error(on_slurm):
    with pytest.raises(UserError, match="Did you mean 'partition'"):
        on_slurm('partiton = "short"')
    with pytest.raises(UserError, match="no network interface 'nowhere0'"):
        on_slurm("", "nowhere0")
    with pytest.raises(UserError, match=r"sbatch refused a job \(sbatch: error: invalid partition"):
        on_slurm('partition = "closed"')
    with pytest.raises(UserError, match="All SLURM jobs have ended"):
        on_slurm('prologue = ["exit 1"]')

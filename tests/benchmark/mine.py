"""Entries for the tests of sweeps. They are copied into a test's folder, beside `levels.py`."""

import multiprocessing
import os
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import psutil
from levels import level_of

import type_mating as tm


def _log(name, text):
    with Path(os.environ["ENTRIES_LOG"], name).open("a") as file:
        print(text, file=file)


def _h1(level):
    return lambda n: 7 * (np.maximum(n, 0).sum(axis=1) >= level)


def plain(task, more=0):
    print("chatter")
    _log("started", f"{task.seed}+{more}")
    task.make_vec(10).step(np.zeros(10, int))
    return _h1(level_of(task.seed) + more)


def configured(task):
    return _h1(int(Path(__file__).with_name("config.yaml").read_text()))


def keeps_files(task):
    (task.out / "weights.txt").write_text(str(task.seed))
    task.report(_h1(1))
    policy = plain(task)
    task.report(policy, loss=0.25)
    return policy


def greedy(task):
    task.make_vec(task.steps).step(np.zeros(task.steps, int))
    return plain(task) if task.problem else None


def tabular(task):
    """It knows only the states that it reaches."""
    return lambda states: np.array([{0: 0, 1: 7}[s] for s in np.maximum(states, 0).sum(axis=1)])


def fickle(task):
    random = np.random.default_rng(0)
    return lambda states: 7 * (random.random(len(states)) < 0.5)


def remembers(task):
    """It mates all in every third step, which no function of the stock can do."""

    def step(observations, count):
        return np.full(len(observations), 7 if count % 3 == 2 else 0), count + 1

    return tm.Recurrent(step, lambda lanes: 0)


def ticks(task):
    while True:
        _log("ticks", "tick")
        time.sleep(0.05)


def lingers(task):
    """It is slow enough for its worker to look at the clock, and leaves a child running."""
    _log("processes", os.getpid())
    _start_daemon()
    time.sleep(0.3)
    return plain(task)


def flaky(task):
    if task.seed == 0:
        raise RuntimeError("out of luck")
    pool = ProcessPoolExecutor(1, multiprocessing.get_context("fork"))
    _log("children", pool.submit(os.getpid).result())
    os._exit(7)


def leaves(task):
    raise SystemExit(0)


def mistaken(observations):
    return observations.sum(axis=1)


def _start_daemon():
    command = [sys.executable, "-S", "-c", "import time; time.sleep(600)"]
    _log("children", subprocess.Popen(command, start_new_session=True).pid)


def endless(task):
    _start_daemon()
    time.sleep(600)


def gated(task):
    """Seed 1 hangs the first time, after it has noted the process that owns its worker."""
    if task.seed == 1 and not Path(os.environ["ENTRIES_LOG"], "gate").exists():
        _log("children", os.getpid())
        _start_daemon()
        _log("gate", psutil.Process().parent().ppid())
        time.sleep(600)
    return keeps_files(task)

"""study reproduce: every experiment at a tiny size, and how its tasks are kept, shared out and merged."""

import csv
import os
import signal
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from support import assert_refused

from distspca import bc, sumrate
from distspca.study.experiments import EXPERIMENTS, figures
from distspca.study.experiments.capacity import Broadcast
from distspca.study.experiments.tasks import STORE, Measurement

TINY = {"users": 2, "cells": 2, "rows": 20, "tx": 2, "rx": 2, "max_iter": 3}
FIG2 = ("study", "reproduce", "framework-fig2")


def curves(path):
    found = {}
    with open(path) as file:
        for row in csv.DictReader(file):
            found.setdefault((row["panel"], row["curve"], row["x_name"], row["y_name"]), []).append(float(row["y"]))
    return found


def shrunk(setting):
    return setting._replace(**{name: TINY[name] for name in setting._fields if name in TINY})


@pytest.fixture(autouse=True)
def without_pictures(monkeypatch):
    """These tests read a figure's CSV. Drawing would be most of their time, and test_studies.py covers it."""
    monkeypatch.setattr(figures, "draw_panels", lambda panels, title: None)
    monkeypatch.setattr(figures, "render", lambda figure, kind: b"")


@pytest.fixture
def tiny_fig2(monkeypatch):
    plan = {Broadcast(users, 2, 2, 3): 2 for users in (2, 3)}
    monkeypatch.setitem(EXPERIMENTS, "framework-fig2", replace(EXPERIMENTS["framework-fig2"], quick=plan))


@pytest.mark.parametrize("name", EXPERIMENTS)
def test_every_experiment_at_a_tiny_size(name, tmp_path):
    experiment = EXPERIMENTS[name]
    experiment = replace(experiment, full={shrunk(setting): 1 for setting in experiment.full})
    measured = {}
    for task, _ in STORE.run_unfinished(experiment.tasks(tmp_path, full=True), Measurement.solve):
        measured[task.setting] = [STORE.format.load(task.place)]
    labels = {label for (draw,) in measured.values() for label in draw}
    panels = experiment.panels(measured)
    assert len(labels) >= 2 and panels
    for panel in panels:
        assert set(panel.curves) == labels
        assert all(len(x) == len(y) > 0 and np.isfinite([x, y]).all() for x, y in panel.curves.values())
    first = next(iter(measured))
    assert experiment.panels({first: measured[first]})[0].curves


def test_a_table_has_the_mean_iterations_of_runs_to_its_own_tolerance(tmp_path):
    table = EXPERIMENTS["pricing-table2"]
    table = replace(table, quick={shrunk(s): 2 for s in table.quick if s.distance == 3 and s.method == "wmmse"})
    tasks = table.tasks(tmp_path, full=False)
    assert len(list(STORE.run_unfinished(tasks, Measurement.solve))) == 2
    assert figures.merge(table, tasks, tmp_path / "table") == "2 draws"
    channels = (sumrate.symmetric_channels(2, distance=3, seed=seed) for seed in range(2))
    counts = [sumrate.solve(H, method="wmmse", stop="change", tol=1e-3).iterations for H in channels]
    assert list(curves(tmp_path / "table.csv").values()) == [[np.mean(counts)]]


def test_tasks_are_kept_and_only_whole_draws_are_merged(command, tiny_fig2):
    assert command(*FIG2, "--count").stdout == "4\n" and command(*FIG2, "--array").stdout == "0-3\n"
    assert "no task is finished" in command(*FIG2, "--merge").stderr
    assert command(*FIG2, "--task", 2).returncode == 0
    assert "0 to 1 draws, none of them whole" in command(*FIG2, "--merge").stdout
    assert command(*FIG2, "--job", 0, "--per-job", 2).returncode == 0
    merged = command(*FIG2, "--merge")
    assert merged.returncode == 3 and "1 draw; the paper has 20" in merged.stdout and "--array=3)" in merged.stderr

    def assert_mean_of(draws):
        runs = [bc.solve(bc.random_channels(2, 2, 2, seed), tol=0, max_iter=3) for seed in range(draws)]
        shown = next(iter(curves("runs/reproduce/framework-fig2.csv").values()))
        assert shown == pytest.approx(np.mean([run.history["objective"] for run in runs], axis=0))

    assert_mean_of(1)
    stamps = {path: path.stat().st_mtime_ns for path in Path("runs").rglob("*.npz")}
    more = command(*FIG2, "--draws", 3)
    assert more.returncode == 0 and "skipping 3 finished of 6" in more.stderr and "3 draws" in more.stdout
    assert len(stamps) == 3 and all(path.stat().st_mtime_ns == stamp for path, stamp in stamps.items())
    assert_mean_of(3)

    damaged = next(iter(stamps))
    damaged.write_bytes(damaged.read_bytes()[:100])
    assert_refused(command(*FIG2, "--merge"), damaged.name, "delete it")


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGUSR1])
def test_a_signal_loses_only_the_task_in_progress(command, tiny_fig2, monkeypatch, number):
    experiment = EXPERIMENTS["framework-fig2"]

    def measure(setting, seed):
        if seed == 1:
            os.kill(os.getpid(), number)
        return experiment.measure(setting, seed)

    monkeypatch.setitem(EXPERIMENTS, "framework-fig2", replace(experiment, measure=measure))
    stopped = command(*FIG2)
    assert stopped.returncode == 3 and "carries on" in stopped.stderr
    assert command(*FIG2, "--array").stdout == "2,3\n"


def test_the_two_tables_share_their_tasks(command):
    one, both = (command("study", "reproduce", name, "--count").stdout for name in ("pricing-table1", "pricing-table"))
    assert one == both and int(one) > 0


def test_wrong_flags_are_refused(command):
    assert_refused(command(*FIG2, "--draws", 0), "--draws")
    assert_refused(command(*FIG2, "--task", 8), "0 to 7")
    assert_refused(command("study", "benchmark", "--job", 0), "only to reproduce")

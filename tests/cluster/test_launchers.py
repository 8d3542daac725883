"""Which launcher started a process, where one runs inside another."""

import os

import pytest
from support import SMALL, assert_refused, json_of, module, run

from distspca.net.runtime.launcher import Launch, detect_launch


@pytest.mark.parametrize("variable", ["PMI_ID", "PALS_RANKID"])
@pytest.mark.parametrize("rank", [0, 2])
def test_a_launcher_inside_a_one_task_step_is_not_serial(variable, rank):
    step = {"SLURM_STEP_NUM_TASKS": "1", "SLURM_PROCID": "0"}
    assert detect_launch(step | {variable: str(rank)}) == Launch(None, rank)


@pytest.mark.parametrize(
    ("more", "expected"),
    [
        ({}, None),
        ({"PMI_SIZE": "3", "PMI_RANK": "0"}, None),
        ({"PMIX_RANK": "0"}, None),
        ({"SLURM_TASK_PID": "this process"}, Launch(3, 0, by_srun=True)),
        ({"SLURM_PROCID": "1"}, Launch(3, 1, by_srun=True)),
        ({"PMI_SIZE": "2", "PMI_RANK": "0"}, Launch(2, 0)),
        ({"PMI_SIZE": "3", "PMI_RANK": "1"}, Launch(3, 1)),
        ({"PMI_SIZE": "3", "PMI_RANK": "0", "MPI_LOCALNRANKS": "3"}, Launch(3, 0)),
        ({"OMPI_COMM_WORLD_SIZE": "3", "OMPI_COMM_WORLD_RANK": "0"}, Launch(3, 0)),
    ],
)
def test_only_a_command_typed_in_slurms_shell_is_serial(more, expected, monkeypatch):
    monkeypatch.setattr("distspca.net.runtime.interactive._is_run_by_a_task", lambda: False)
    step = {"SLURM_STEP_NUM_TASKS": "3", "SLURM_PROCID": "0", "SLURM_PTY_PORT": "40000", "SLURM_TASK_PID": "0"} | more
    step["SLURM_TASK_PID"] = step["SLURM_TASK_PID"].replace("this process", str(os.getpid()))
    assert detect_launch(step) == expected


def test_mpirun_works_inside_a_step_that_uses_pmix():
    step = {"SLURM_JOB_ID": "7", "SLURM_STEP_ID": "0", "PMIX_NAMESPACE": "slurm.pmix.7.0", "PMIX_RANK": "0"}
    assert json_of(run(*module("lasso", *SMALL, "--json"), ranks=2, env=step))["environment"]["ranks"] == 2


def test_a_task_that_finds_itself_alone_refuses():
    assert_refused(run(*module("lasso", *SMALL), env={"PALS_RANKID": "1"}), "separate one-rank jobs")

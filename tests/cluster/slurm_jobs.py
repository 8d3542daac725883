"""Waits for Slurm's jobs. `cluster(*command)` runs a command on a host that can submit them."""

import re
import time

from support import wait_for


def state_of(cluster, job):
    """Return the job's state, such as PENDING, or "" once it has ended."""
    time.sleep(0.1)  # callers ask in a loop, and each question costs a process
    return cluster("squeue", "--noheader", "--format=%T", "--jobs", job).stdout.strip()


def status_at_end(cluster, submitted):
    """Wait for the job that `sbatch --parsable` has submitted, and return its exit status; of an array, the highest.

    A job that a signal ended has that signal's number. `sbatch --wait` would look only after 2, 10 and 42 s.
    """
    assert submitted.returncode == 0, submitted.stderr
    job = submitted.stdout.strip()
    wait_for(lambda: not state_of(cluster, job), limit=120)
    endings = re.findall(r" ExitCode=(\d+):(\d+)", cluster("scontrol", "show", "job", job).stdout)
    return max(int(status) or int(signal) for status, signal in endings)

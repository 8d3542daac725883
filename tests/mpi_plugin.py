"""Makes `mpirun -n 4 pytest --with-mpi` one session: the ranks run the `mpi` tests in step, and the first reports."""

import faulthandler
import os
import time
from zlib import crc32

import numpy as np
import pytest

from distspca.net.runtime.launcher import detect_launch

# How long a rank that has failed waits for the others, which may be waiting for its messages.
GRACE_SECONDS = 5


def is_collective(item):
    return item.get_closest_marker("mpi") is not None


def select(config, items, is_wanted):
    config.hook.pytest_deselected(items=[item for item in items if not is_wanted(item)])
    items[:] = filter(is_wanted, items)


@pytest.hookimpl(tryfirst=True)
def pytest_configure(config):
    launch = detect_launch()
    if launch is not None and launch.tasks != 1:
        config.option.with_mpi = True
        config.pluginmanager.register(Rank(config))
    elif not (config.option.with_mpi or config.option.only_mpi):
        config.pluginmanager.register(OneProcess())


class OneProcess:
    @pytest.hookimpl(tryfirst=True)
    def pytest_collection_modifyitems(self, config, items):
        """They are not skipped: test_mpi_session.py runs them in a job of its own."""
        select(config, items, lambda item: not is_collective(item))


class Rank:
    def __init__(self, config):
        from mpi4py import MPI

        self.comm = MPI.COMM_WORLD.Dup()
        self.stderr = os.dup(2)  # past pytest's capture
        self.limit = None
        self.passed = np.zeros(self.comm.size, int)
        if self.comm.rank:
            config.option.xmlpath = None
            if config.option.basetemp:
                config.option.basetemp = f"{config.option.basetemp}-rank{self.comm.rank}"

    @pytest.hookimpl(tryfirst=True)
    def pytest_sessionstart(self, session):
        """Only the first rank prints, and writes the cache."""
        if self.comm.rank == 0:
            return
        config = session.config
        config.get_terminal_writer()._file = open(os.devnull, "w")  # noqa: SIM115
        if hasattr(config, "cache"):
            config.cache.set = lambda key, value: None

    def pytest_ignore_collect(self, collection_path):
        """Importing the other files on every rank would take longer than the tests."""
        if collection_path.match("test_*.py") and "mark.mpi" not in collection_path.read_text():
            return True

    def pytest_collection_modifyitems(self, config, items):
        select(config, items, is_collective)

    def pytest_timeout_set_timer(self, settings):
        """pytest-timeout's signal cannot interrupt an MPI call. This exit can, and the launcher ends the rest."""
        self.limit = settings.timeout
        faulthandler.dump_traceback_later(self.limit, exit=True, file=self.stderr)
        return True

    def pytest_timeout_cancel_timer(self):
        faulthandler.cancel_dump_traceback_later()
        return True

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_runtest_makereport(self):
        """A set-up, test or teardown that failed on any rank has failed on all."""
        report = yield
        failure = f"{report.nodeid} failed on rank {self.comm.rank}:\n{report.longreprtext}" if report.failed else None
        place = report.nodeid, report.when
        places, passes, fails = self.meet([crc32(repr(place).encode()), report.passed, report.failed], failure).T
        if len(set(places)) > 1:
            self.end_the_job(f"the ranks are out of step: {self.comm.allgather(place)}")
        if report.when == "call":
            self.passed += passes
        if fails.any():
            failures = self.comm.allgather(failure)
            if not report.failed:
                report.outcome, report.longrepr = "failed", next(filter(None, failures))
        return report

    def meet(self, numbers, failure):
        """Return a row of `numbers` from each rank. A blocking call would spin, and keep a late rank from a core."""
        if self.limit:  # later than a rank that hangs, whose stack is the one to see
            faulthandler.dump_traceback_later(self.limit + GRACE_SECONDS, exit=True, file=self.stderr)
        own, rows = np.array(numbers, np.int64), np.zeros((self.comm.size, len(numbers)), np.int64)
        arrival, deadline = self.comm.Iallgather(own, rows), time.monotonic() + GRACE_SECONDS
        while not arrival.Test():
            if failure and time.monotonic() > deadline:
                self.end_the_job(f"{failure}\nThe other ranks have not finished this test, so the job ends here.")
            time.sleep(0.001)
        if self.limit:
            faulthandler.dump_traceback_later(self.limit, exit=True, file=self.stderr)
        return rows

    def end_the_job(self, why):
        os.write(self.stderr, f"\n{why}\n".encode())
        time.sleep(0.25)  # on an abort a launcher drops the output that it has not yet forwarded
        self.comm.Abort(1)

    def pytest_terminal_summary(self, terminalreporter):
        terminalreporter.write_line(f"passed on each rank: {' '.join(map(str, self.passed))}")

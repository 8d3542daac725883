"""The `progress` keyword of the Python calls."""

import os
import pty
import sys
import termios
from contextlib import suppress

import numpy as np
import pytest
from same_run import assert_same_run

from distspca import InputError, ee, lasso, sumrate
from distspca import protocol as dp
from distspca.core.monitor import Progress
from distspca.core.progress import ProgressLine
from distspca.framework import Algorithm, minimize
from distspca.lasso.example import Example

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
A, b = Example(rows=20, cols=40).arrays()


@dp.message
class Value:
    x: float


async def gossip(node):
    async for own in node.iterations(x=float(node.index)):
        heard = await node.exchange(Value(own.x))
        own.x = sum(weight * heard[j].x for j, weight in node.weights.items())


async def idle(link):
    pass


async def halve(link, monitor):
    x = 1.0
    while not (status := monitor.check(x**2, x)):
        x /= 2
        monitor.count_update()
    return monitor.result(status, x=x)


# The walk over pairs of keywords has the other calls.
CALLS = {
    "solve_blocks": lambda **how: lasso.solve_blocks(None, A, b, **how),
    "minimize": lambda **how: minimize(lambda x: x @ x, lambda x: 2 * x, np.ones(2), lambda _: np.zeros(2), **how),
    "algorithm": lambda **how: Algorithm("halving", [], idle, halve).run(1, **how),
    "measured": lambda **how: dp.run(gossip, dp.ring(4), measure=np.ptp, **how),
    "unmeasured": lambda **how: dp.run(gossip, dp.ring(4), max_iter=7, **how),
}


@pytest.mark.parametrize("name", CALLS)
def test_a_call_is_silent_unless_asked_and_then_ends_on_its_last_iterate(name, capsys):
    silent = CALLS[name]()
    assert capsys.readouterr() == ("", "")
    shown = CALLS[name](progress=True)
    out, err = capsys.readouterr()
    assert err.splitlines()[-1].split()[:2] == ["iteration", str(shown.iterations)] and "nan" not in err and not out
    assert (shown.status, shown.iterations, shown.parameters) == (silent.status, silent.iterations, silent.parameters)
    assert silent.traffic is None or shown.traffic.total == silent.traffic.total


@pytest.mark.parametrize("solve", [ee.solve, sumrate.solve])
def test_draws_are_named_and_a_checkpoint_does_not_mind_the_keyword(solve, capsys, tmp_path):
    H = np.array([ee.hexagonal_channels(2, 2, 2, seed=seed) for seed in range(3)])
    shown = solve(H, axes="draw,user,bs,rx,tx", progress=True, checkpoint=tmp_path)
    lines = capsys.readouterr().err.splitlines()
    assert "draw 1 of 3" in lines[0] and "draw 3 of 3" in lines[-1]
    assert_same_run(shown, solve(H, axes="draw,user,bs,rx,tx", checkpoint=tmp_path))


def test_a_function_is_refused():
    with pytest.raises(InputError, match=r"progress must be True or False.*callback"):
        lasso.solve(A, b, progress=print)


def test_a_program_keeps_its_own_keyword_of_that_name(capsys):
    async def named(node, progress=0.25):
        return {"given": progress}

    async def any_keyword(node, **options):
        return {"given": options["progress"]}

    assert dp.run(named, dp.ring(3)).given.tolist() == [0.25] * 3
    assert dp.run(named, dp.ring(3), progress=False).given.tolist() == [False] * 3
    assert dp.run(any_keyword, dp.ring(3), progress=0.5).given.tolist() == [0.5] * 3
    assert not capsys.readouterr().err


def test_a_terminal_gets_one_line_that_fits_and_is_ended_after_an_error(monkeypatch):
    ours, theirs = pty.openpty()
    termios.tcsetwinsize(theirs, (24, 40))
    monkeypatch.setenv("TERM", "xterm")
    with open(theirs, "w") as terminal, monkeypatch.context() as patched, pytest.raises(ZeroDivisionError):
        patched.setattr(sys, "stderr", terminal)
        lasso.solve(A, b, progress=True, callback=lambda progress: 1 / (3 - progress.iteration))
    shown = ""
    with suppress(OSError):  # a terminal gives its text in pieces, and then an error for its end
        while piece := os.read(ours, 10_000):
            shown += piece.decode()
    os.close(ours)
    *_, last = lines = shown.removesuffix("\r\n").split("\r")
    assert shown.endswith("\n") and shown.count("\n") == 1 and last.startswith("iteration 3 ")
    assert max(map(len, lines)) == 39


def test_a_shorter_line_covers_a_longer_one(monkeypatch, capsys):
    monkeypatch.setattr("distspca.core.progress.in_a_notebook", lambda: True)
    line = ProgressLine()
    line(Progress(0, 1.0, 1.0, 0.0))
    line(Progress(1, np.nan, np.nan, 0.0))
    line.finish()
    _, first, second = capsys.readouterr().out.removesuffix("\n").split("\r")
    assert len(first) == len(second) > len(second.strip())

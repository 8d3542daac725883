"""The frame of every solver command: common flags, checks before the solve, and the results after it."""

import sys
import tempfile
from argparse import Namespace
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from time import perf_counter
from typing import Any

from distspca.cli import job
from distspca.cli.machine import note_environment
from distspca.cli.parsing import Parser
from distspca.cli.progress import ProgressLine
from distspca.cli.signals import stopping_on_signals
from distspca.cli.summary import Facts, print_summary
from distspca.core import checks
from distspca.core.result import Result
from distspca.core.session import Session
from distspca.core.steps import STEP_NAMES
from distspca.errors import InputError, RunError
from distspca.io import checkpoints, results
from distspca.io.atomic import check_writable, write_file
from distspca.net.snapshots import Checkpoints
from distspca.net.world import World
from distspca.report.trace import write_trace

_BESIDE_THE_RESULT = Path()


@dataclass(frozen=True)
class SolverCommand:
    """`solve` runs on every rank and returns the result on the leading one. `facts` adds to its summary."""

    name: str
    description: str
    examples: str
    add_flags: Callable[[Parser], None]
    solve: Callable[[Namespace, Session], Result | None]
    facts: Callable[[Result], Facts]
    can_checkpoint: bool = False

    def problem_parser(self) -> Parser:
        """The flags that say what to solve and how."""
        parser = Parser(f"distspca {self.name}", self.description, self.examples, usage="%(prog)s [options]")
        self.add_flags(parser)
        return parser

    def solve_quietly(self, argv: Sequence[str], world: World) -> Result | None:
        """For commands that run other commands."""
        result = self.solve(self.problem_parser().parse_args(argv), Session(world))
        note_environment(result, world)
        return result

    def main(self, argv: Sequence[str] | None = None) -> int:
        parser = self.problem_parser()
        add = parser.add_argument_group("output").add_argument
        add("--json", action="store_true", help="print one JSON object instead of the summary")
        add("--out", type=Path, metavar="DIR", help="write result.json, solution.npz, history.csv and traffic.csv")
        add("--overwrite", action="store_true", help="replace an earlier result in --out")
        add("--mat", action="store_true", help="also write solution.mat in --out")
        trace_help = "record every message for Perfetto, in FILE or trace.json in --out"
        add("--trace", type=Path, nargs="?", const=_BESIDE_THE_RESULT, metavar="FILE", help=trace_help)
        add("--quiet", action="store_true", help="show no progress")
        parser.set_defaults(checkpoint=None)
        if self.can_checkpoint:
            add("--checkpoint", type=Path, metavar="DIR", help="save here at intervals and on a signal; resume from it")
            add("--checkpoint-every", type=float, default=60, metavar="SECONDS", help="the interval")
        return job.run_job(parser, self._run, argv)

    def _run(self, arguments: Namespace, world: World) -> int:
        started = perf_counter()
        progress = ProgressLine()
        session = Session(world, show=None if arguments.quiet else progress, trace=arguments.trace is not None)
        with stopping_on_signals(session, f"distspca {self.name}"):
            with world.together():
                if world.leads:
                    _check_outputs(arguments)
            if arguments.checkpoint is not None:
                checks.number("--checkpoint-every", arguments.checkpoint_every)
                session.open_checkpoints = lambda identity: _open_checkpoints(arguments, session, identity)
            try:
                result = self.solve(arguments, session)
            finally:
                progress.clear()
        note_environment(result, world)
        if result is None:
            return job.CONVERGED
        result.timing["total_s"] = perf_counter() - started
        if result.status == "interrupted" and arguments.checkpoint is not None:
            result.message += f" The same command resumes from {arguments.checkpoint}."
        try:
            _store(result, arguments)
        finally:  # if the disk has failed, the answer is at least seen
            if arguments.json:
                sys.stdout.write(results.to_json(result))
            else:
                print_summary(result, self.facts(result))
            sys.stdout.flush()
        if result.message:
            job.say(result.message)
        return job.CONVERGED if result.status == "converged" else job.NOT_CONVERGED


def add_stopping_flags(parser: Parser, tol: float | None, meaning: str, max_iter: int | None = 10_000) -> Any:
    group = parser.add_argument_group("stopping")
    group.add_argument("--tol", type=float, default=tol, help=f"{meaning}; 0 runs exactly --max-iter updates")
    group.add_argument("--max-iter", type=int, default=max_iter, metavar="N", help="most updates")
    return group


def add_step_flags(group: Any, default: str, constant: str, decay: str) -> None:
    add = group.add_argument
    add("--step", choices=STEP_NAMES, default=default, metavar="RULE", help=", ".join(STEP_NAMES))
    add("--step-size", type=float, metavar="SIZE", help=f"the constant step (default: {constant}), or the first one")
    add("--step-decay", type=float, metavar="D", help=f"diminishing: step <- step (1 - D step) (default: {decay})")


def note_files(session: Session, files: list[Path]) -> None:
    """Record where the data came from; for a checkpoint, its content too."""
    session.source["files"] = list(map(str, files))
    with session.world.together():
        if session.open_checkpoints is not None and session.world.leads:
            session.source["content"] = list(map(checkpoints.fingerprint, files))


def _trace_file(arguments: Namespace) -> Path | None:
    if arguments.trace == _BESIDE_THE_RESULT:
        return (arguments.out or Path()) / "trace.json"
    return arguments.trace


def _may_overwrite(arguments: Namespace) -> bool:
    """A resumed run replaces the interrupted result that it left itself."""
    if arguments.overwrite or arguments.checkpoint is None or not (arguments.checkpoint / checkpoints.FILE).exists():
        return arguments.overwrite
    if arguments.out is None or not (arguments.out / results.MARKER).exists():
        return True
    return results.read_record(arguments.out)["status"] == "interrupted"


def _check_outputs(arguments: Namespace) -> None:
    """Before the solve, so that hours of work are not lost to a typing error."""
    if arguments.out is None and arguments.mat:
        raise InputError("--mat needs --out")
    arguments.overwrite = _may_overwrite(arguments)
    if arguments.out is not None:
        if not arguments.overwrite:
            results.refuse_to_overwrite(arguments.out, "add --overwrite")
        check_writable(arguments.out, "--out")
    if arguments.checkpoint is not None:
        check_writable(arguments.checkpoint, "--checkpoint")
    if (trace := _trace_file(arguments)) is not None:
        if trace.exists() and not arguments.overwrite:
            raise InputError(f"{trace} exists; choose another --trace file, or add --overwrite")
        check_writable(trace.parent, "--trace")


def _store(result: Result, arguments: Namespace) -> None:
    if arguments.out is not None:
        try:
            if not arguments.overwrite:  # another job may have finished here meanwhile
                results.refuse_to_overwrite(arguments.out, "add --overwrite")
            results.save(result, arguments.out, overwrite=True, mat=arguments.mat)
        except (InputError, RunError) as error:
            raise RunError(f"{error}{_rescue(result)}") from None
    if (trace := _trace_file(arguments)) is not None:
        write_file(trace, lambda file: write_trace(file, result))


def _rescue(result: Result) -> str:
    try:
        folder = tempfile.mkdtemp(prefix="distspca-result-")
        results.save(result, folder)
    except (OSError, RunError):
        return ""
    return f". This run's result is in {folder}"


def _open_checkpoints(arguments: Namespace, session: Session, identity: dict[str, Any]) -> Checkpoints:
    """Only the leading rank touches the folder, so it need not be on a shared file system."""
    world, folder, saved = session.world, arguments.checkpoint, None
    with world.together():
        if world.leads:
            saved = checkpoints.read_checkpoint(folder, identity)
    saved = world.broadcast(saved)
    if saved is not None and world.leads:
        job.say(f"Resuming from {folder} after {saved['iteration'] - 1} iterations.")

    def save(snapshot: dict[str, Any]) -> None:
        try:
            checkpoints.write_checkpoint(folder, identity, snapshot)
        except RunError as error:  # a full disk is no reason to give up the solve
            job.say(f"warning: {error}")

    return Checkpoints(arguments.checkpoint_every, save, saved)

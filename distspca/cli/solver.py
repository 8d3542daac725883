"""The frame of every solver command: from its flags to its exit status."""

import sys
from argparse import Namespace
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from time import perf_counter

from distspca.cli import job, outputs
from distspca.cli.machine import note_environment
from distspca.cli.parsing import Parser
from distspca.cli.progress import ProgressLine
from distspca.cli.resuming import open_checkpoints
from distspca.cli.signals import stopping_on_signals
from distspca.cli.summary import Facts, print_summary
from distspca.core import checks
from distspca.core.result import Result
from distspca.core.session import Session
from distspca.io import results
from distspca.net.world import World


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
        outputs.add_output_flags(parser, self.can_checkpoint)
        return job.run_job(parser, self._run, argv)

    def _run(self, arguments: Namespace, world: World) -> int:
        started = perf_counter()
        progress = ProgressLine()
        session = Session(world, show=None if arguments.quiet else progress, trace=arguments.trace is not None)
        with stopping_on_signals(session, f"distspca {self.name}"):
            with world.together():
                if world.leads:
                    outputs.check(arguments)
            if arguments.checkpoint is not None:
                checks.number("--checkpoint-every", arguments.checkpoint_every)
                session.open_checkpoints = lambda identity: open_checkpoints(arguments, session, identity)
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
            outputs.store(result, arguments)
        finally:  # if the disk has failed, the answer is at least seen
            if arguments.json:
                sys.stdout.write(results.to_json(result))
            else:
                print_summary(result, self.facts(result))
            sys.stdout.flush()
        job.say(*(f"note: {note}" for note in result.details.get("notes", ())))
        if result.message:
            job.say(result.message)
        return job.CONVERGED if result.status == "converged" else job.NOT_CONVERGED

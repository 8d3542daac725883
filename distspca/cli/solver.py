"""The frame of every solver command: from its flags to its exit status."""

import sys
from argparse import Namespace
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from time import perf_counter

from distspca.cli import job, outputs
from distspca.cli.attempts import Attempt
from distspca.cli.machine import note_environment
from distspca.cli.parsing import Parser
from distspca.cli.signals import stopping_on_signals
from distspca.cli.summary import Facts, print_summary
from distspca.core import checks
from distspca.core.progress import ProgressLine
from distspca.core.result import Result
from distspca.core.session import Session
from distspca.errors import InputError
from distspca.io import checkpoints, results
from distspca.io.resuming import save_in
from distspca.net.runtime.world import World


@dataclass(frozen=True)
class SolverCommand:
    """A command that solves one problem.

    `solve` runs on every rank and returns the result on the leading one. `facts` adds to its summary.
    `refusal` returns why the flags do not go together, or None, without reading any data.
    `can_resume` returns whether the method that the flags choose can be saved before its end.
    """

    name: str
    description: str
    examples: str
    add_flags: Callable[[Parser], None]
    solve: Callable[[Namespace, Session], Result | None]
    facts: Callable[[Result], Facts]
    can_checkpoint: bool = False
    refusal: Callable[[Namespace], str | None] = lambda arguments: None
    script: Path | None = None  # the user's file, if the command is theirs
    can_resume: Callable[[Namespace], bool] = lambda arguments: True

    @property
    def program(self) -> str:
        """What the command is called in its help and its messages."""
        return f"distspca {self.name}" if self.script is None else self.script.name

    @property
    def label(self) -> str:
        """What tells its stored runs from those of other commands."""
        return self.name if self.script is None else self.script.stem

    def problem_parser(self) -> Parser:
        """Return a parser of the flags that say what to solve and how."""
        parser = Parser(self.program, self.description, self.examples, usage="%(prog)s [options]")
        self.add_flags(parser)
        if self.script is not None and self.script.is_file():
            parser.set_defaults(script=self.script)  # it is then among the files whose content a stored run records
        return parser

    def parse(self, argv: Sequence[str]) -> Namespace:
        """Parse those flags, for commands that run many solves."""
        return self._parser.parse_args(argv)

    @cached_property
    def _parser(self) -> Parser:
        return self.problem_parser()

    def solve_quietly(self, argv: Sequence[str], world: World) -> Result | None:
        """Solve with no output, for commands that run other commands."""
        result = self.solve(self.parse(argv), Session(world))
        note_environment(result, world)
        return result

    def main(self, argv: Sequence[str] | None = None) -> int:
        """Run the command, and return its exit status."""
        try:
            parser = self.problem_parser()
        except InputError as error:  # in a user's own definitions
            return job.refuse_to_start(self.program, error)
        outputs.add_output_flags(parser, self.can_checkpoint)
        return job.run_job(parser, partial(self._run, Attempt.of(self.name, argv)), argv)

    def _run(self, attempt: Attempt, arguments: Namespace, world: World) -> int:
        started, finished = perf_counter(), None
        progress = ProgressLine()
        session = Session(world, show=None if arguments.quiet else progress, trace=arguments.trace is not None)
        session.is_stored, arguments.checkpoint_is_ours = arguments.out is not None, False
        with stopping_on_signals(session, self.program) as stopper:
            with world.together():
                if world.leads and arguments.out is not None and attempt.has_finished_in(arguments.out):
                    finished = results.load(arguments.out)
                    job.say(f"This job had finished before it was requeued. Its result is in {arguments.out}.")
                elif world.leads:
                    outputs.check(arguments, attempt)
            if world.broadcast(finished is not None):
                return self._conclude(finished, arguments, told=())
            if arguments.checkpoint is not None:
                checks.number("--checkpoint-every", arguments.checkpoint_every)
                save_in(arguments.checkpoint, arguments.checkpoint_every, session, job.say)
            try:
                result = self.solve(arguments, session)
            finally:
                progress.clear()
            note_environment(result, world)
            with stopper.writing():
                if result is not None:
                    attempt.sign(result)
                    result.timing["total_s"] = perf_counter() - started
                    self._store(result, arguments)
        return self._conclude(result, arguments, told=session.notes)

    def _store(self, result: Result, arguments: Namespace) -> None:
        if result.status == "interrupted" and (folder := arguments.checkpoint) is not None:
            is_saved = (folder / checkpoints.FILE).exists()
            result.message += f" The same command {f'resumes from {folder}' if is_saved else 'starts again'}."
        try:
            outputs.store(result, arguments)
        except Exception:  # if the disk has failed, the answer is at least seen
            self._print(result, arguments)
            raise

    def _print(self, result: Result, arguments: Namespace) -> None:
        if arguments.json:
            sys.stdout.write(results.to_json(result))
        else:
            print_summary(result, self.facts(result))
        sys.stdout.flush()

    def _conclude(self, result: Result | None, arguments: Namespace, told: Sequence[str]) -> int:
        """`told` are the notes that were printed before the solve."""
        if result is None:
            return job.CONVERGED
        self._print(result, arguments)
        job.say(*(f"note: {note}" for note in result.details.get("notes", ()) if note not in told))
        if result.message:
            job.say(result.message)
        return job.CONVERGED if result.status == "converged" else job.NOT_CONVERGED

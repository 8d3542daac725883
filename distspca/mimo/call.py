"""What the functions `ee.solve` and `sumrate.solve` share: from their keywords to a result, over any draws."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, fields, replace
from pathlib import Path
from typing import TypeVar

from numpy.typing import ArrayLike

from distspca.core.draws import Keeper
from distspca.core.notes import warn_of_notes
from distspca.core.options import option
from distspca.core.result import R, Result
from distspca.core.rule_files import code_digest
from distspca.core.session import Session
from distspca.io.resuming import check_keywords, digest_of, save_call_in, warn_if_amiss
from distspca.mimo.draws import PARALLEL_DRAWS, Draw, solve_draws
from distspca.mimo.given import Layout, of_caller
from distspca.mimo.keywords import Caller, Matrices
from distspca.mimo.rules import Rule
from distspca.net.state import Saved
from distspca.protocol.keywords import recorded


@dataclass(frozen=True)
class CellularArguments(Caller, Layout):
    """The keywords of both functions. Each problem adds its options, `method` among them."""

    H: Matrices | None = None
    _: KW_ONLY
    gains: ArrayLike | None = None
    parallel_draws: bool = option(False, f"with comm and a draw axis: {PARALLEL_DRAWS}")


A = TypeVar("A", bound=CellularArguments)
# Given one draw's channels and whether they are gains, it returns the result on the leading rank. Collective.
Run = Callable[[Matrices, bool, A, Session], Result | None]


def solve_call(
    arguments: A, run: Run[A], kind: type[R], takes_gains: bool, functions: object = (), can_resume: bool = True
) -> R:
    """Solve each draw in the call's channels by `run`, collectively, and return the result on every rank.

    `takes_gains` says that `run` also takes power gains. `functions` are those among the options, in nested lists,
    which a checkpoint knows by their code. Unless the method `can_resume`, a checkpoint keeps only finished draws.
    """
    session = arguments.session()
    with session.world.together():
        draws = of_caller(arguments.H, arguments.gains, arguments, takes_gains)
        rule = Rule.of(vars(arguments)["method"])
    method: Saved = {} if rule is None else {"method": rule}  # so that a rule's file is run once

    def solve(draw: Draw) -> Result | None:
        options = replace(arguments, **draw.options | method)
        if draws.count is None:
            data = [draw.channels, options.Q0, _digests(functions)]
            save_call_in(options.checkpoint, options.checkpoint_every, session, data)
        return run(draw.channels, draws.are_gains, options, session)

    keeper = None
    if draws.count is not None and arguments.checkpoint is not None:
        of_functions = {"functions": digest_of(_digests(functions))} | (rule.parameters() if rule else {})
        keeper = _kept_draws(arguments, session, {"run": kind.__name__} | of_functions, can_resume)
    with session:
        result = session.share(solve_draws(draws, solve, session, keeper, arguments.parallel_draws), kind)
    warn_of_notes(result)
    return result


def _kept_draws(arguments: CellularArguments, session: Session, known: Saved, can_resume: bool) -> Keeper:
    """Claim the call's checkpoint folder for its draws, collectively. `known` tells the run from others too."""
    from distspca.tasks.kept_draws import KeptDraws  # it brings the command line with it, which few calls need

    assert arguments.checkpoint is not None
    with session.world.together():
        check_keywords(arguments.checkpoint, arguments.checkpoint_every, session)
    how_it_runs = {each.name for each in fields(Caller)} | {"parallel_draws"}
    options = {name: value for name, value in vars(arguments).items() if name not in how_it_runs}
    channels = digest_of([options.pop("H"), options.pop("gains")])
    identity = known | {"arrays": channels} | {name: recorded(value) for name, value in options.items()}
    folder, interval = Path(arguments.checkpoint), arguments.checkpoint_every
    kept = KeptDraws(session, folder, options["max_iter"], interval if can_resume else None, warn_if_amiss)
    kept.claim(identity)
    return kept


def _digests(functions: object) -> object:
    """Return a digest of the code of each function in nested lists. Numbers among them are parameters already."""
    if isinstance(functions, list | tuple):
        return [_digests(each) for each in functions if callable(each) or isinstance(each, tuple)]
    return code_digest(functions) if callable(functions) else []

"""What the commands `ee` and `sumrate` share: their channels, from a file or a scenario, and the run over draws."""

from argparse import Namespace, _ArgumentGroup
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from inspect import signature

import numpy as np

from distspca.cli import job
from distspca.cli.channel_flags import read_channels
from distspca.cli.parsing import Parser, flag, given, numbers
from distspca.core import checks
from distspca.core.options import declared
from distspca.core.result import Result
from distspca.core.session import Session
from distspca.errors import InputError
from distspca.io.channels import ChannelFile
from distspca.io.files import reading
from distspca.mimo.draws import PARALLEL_DRAWS, Draw, Draws, Solver, check_draws, solve_draws
from distspca.mimo.given import for_solver, of_array, of_matrices
from distspca.mimo.keywords import WirelessOptions
from distspca.mimo.model.entries import ENTRIES, Stored, could_be_gains, read_links
from distspca.mimo.model.scenarios import Drop, hexagonal_drop, urban_drop, urban_presets
from distspca.net.state import Saved
from distspca.tasks.kept_draws import KeptDraws

Generator = Callable[..., Drop | np.ndarray]
SCENARIOS: dict[str, Generator] = {
    "hexagonal": hexagonal_drop,
    "urban-macro": partial(urban_drop, "urban-macro"),
    "urban-micro": partial(urban_drop, "urban-micro"),
}
_SIZES = ("cells", "users_per_cell", "users", "rx", "tx", "carriers", "distance")
_POSITIONS = {"user_positions": ("user_positions", "ue"), "bs_positions": ("bs_positions", "bs")}


def add_cell_flags(parser: Parser, scenario: _ArgumentGroup) -> None:
    """Add the flags that say how to read a file of channels, and to `scenario` those that generate cells."""
    parser.set_defaults(program=parser.prog)
    add = parser.group("channels from a file").add_argument
    add(
        "--entries",
        choices=ENTRIES,
        help="amplitudes h, or the power gains |h|^2 of single antennas (default: by name)",
    )
    add(
        "--serving",
        type=numbers,
        metavar="LIST",
        help="each user's base station, from 1 (default: the file's `serving`; else k for user k, or the strongest)",
    )
    add = scenario.add_argument
    add("--scenario", choices=SCENARIOS, help="the urban ones also set physical powers and noise, unless given")
    add("--cells", type=int, metavar="K", help="hexagonal cells (default: 7)")
    add("--users-per-cell", type=int, metavar="U", help="users of each base station (default: 1)")
    add("--draws", type=int, metavar="N", help="solve N draws, with seeds from --seed on, and give their statistics")
    add("--parallel-draws", action="store_true", help=PARALLEL_DRAWS)


def obtain_draws(
    arguments: Namespace,
    session: Session,
    default: Generator,
    options: type[WirelessOptions],
    takes_gains: bool = False,
) -> Draws:
    """Return the draws that the flags ask for, from a file or a scenario, and record their source in the session.

    `default` generates the channels when neither is named. `takes_gains` says that the solver also takes power gains.
    """
    sizes = [name for name in _SIZES if name in vars(arguments)]
    if arguments.channels is not None:
        draws = read_channels(arguments, session, partial(_read, arguments, takes_gains), *sizes, "scenario", "draws")
        session.source |= given(arguments, "entries")
        return draws
    for name in given(arguments, "axes", "channel_name", "entries", "serving"):
        raise InputError(f"{flag(name)} says how to read a file, but no --channels is given")
    generate, chosen = SCENARIOS.get(arguments.scenario, default), given(arguments, *sizes)
    for name in (name for name in chosen if name not in signature(generate).parameters):
        raise InputError(f"{flag(name)} does not go with --scenario, --cells or --users-per-cell")
    scenario = signature(generate).bind(**chosen, seed=arguments.seed)
    scenario.apply_defaults()
    session.source = given(arguments, "scenario") | dict(scenario.arguments)
    # argparse hands over the default object itself, so a flag that repeats the default's value still counts as given.
    defaults = {each.name: each.default for each, _ in declared(options) if each.name in vars(arguments)}
    unset = [name for name, default in defaults.items() if vars(arguments)[name] is default]

    def at(number: int) -> Draw:
        seed = {"seed": arguments.seed + number}
        session.source |= seed
        drop = generate(**chosen, **seed)
        if not isinstance(drop, Drop):
            return Draw(drop, seed | {"serving": np.arange(len(drop))})
        presets = {name: value for name, value in drop.options.items() if name in unset}
        positions = {"bs_positions": drop.bs_positions, "user_positions": drop.user_positions}
        return Draw(drop.H, seed | presets | {"serving": drop.serving}, positions)

    count = None if arguments.draws is None else checks.count("--draws", arguments.draws)
    # By its value alone, such a flag looks like one that was left to the scenario.
    presets = urban_presets(arguments.scenario)
    repeated = [name for name in presets if name in defaults.keys() - unset and vars(arguments)[name] == defaults[name]]
    return Draws(
        at, count, are_gains="carriers" in chosen, identity={"given_over_preset": repeated} if repeated else {}
    )


def _read(arguments: Namespace, takes_gains: bool, file: ChannelFile) -> Draws:
    """Return the draws in a file of channels, with the serving base stations and the positions that it holds."""
    name = file.pick(["H", "gains"], arguments.channel_name)
    serving, first = arguments.serving, 1
    if serving is None and (beside := file.beside(name, "serving")) is not None:
        serving, first = file.read(beside), int(file.variables[beside].from_matlab)
    stored = Stored(name, file.read(name), arguments.axes, arguments.entries, file.variables[name].from_matlab)
    with reading(file.path):
        stored = _from_cell(stored) if stored.array.dtype == object else stored
        if stored.array.dtype != object:
            expects_gains = takes_gains and stored.implied is None
            # A `serving` checks which axis holds the users.
            arranged, are_gains = for_solver(*read_links(stored, expects_gains, serving is None), takes_gains)
    if stored.array.dtype == object:
        positions, notes = _positions(file, name, (1, *stored.array.shape))
        draws = of_matrices(stored.array.tolist(), serving, first, arguments.seed, positions)
    else:
        shape = arranged.array.shape if arranged.has_draws else (1, *arranged.array.shape)
        positions, notes = _positions(file, name, shape)
        draws = of_array(arranged, are_gains, serving, first, arguments.seed, positions)
    return replace(draws, notes=file.notes + draws.notes + notes)


def _from_cell(stored: Stored) -> Stored:
    """Return a cell array whose entries could be gains as one array. One of channel matrices stays as it is."""
    name, cell = stored.name, stored.array
    if stored.axes is not None:
        raise InputError(f"--axes does not apply to a cell array: {name}{{k,j}} goes from base station j to user k")
    if (stored.entries or stored.implied) == "gains":
        if len({each.size for each in cell.flat}) != 1 or any(each.size != max(each.shape) for each in cell.flat):
            raise InputError(f"as power gains, each {name}{{k,j}} must be a vector over the same carriers")
        gains = np.array([[each.reshape(-1) for each in row] for row in cell])
        return replace(stored, array=gains, axes="user,bs,carrier", entries="gains")
    is_doubtful = stored.entries is None and stored.implied is None and all(map(could_be_gains, cell.flat))
    if is_doubtful and len({each.shape for each in cell.flat}) == 1:
        matrices = np.array(cell.tolist())
        axes = "user,bs,rx,tx,carrier" if matrices.ndim > 4 else "user,bs,rx,tx"
        return replace(stored, array=matrices, axes=axes)
    return stored


def _positions(file: ChannelFile, name: str, shape: tuple[int, ...]) -> tuple[Saved, list[str]]:
    """Return the file's positions of both users and base stations, or of neither, and a note if they do not fit.

    `shape` begins (draws, users, base stations).
    """
    positions = {}
    for (role, usual), count in zip(_POSITIONS.items(), shape[1:]):
        if (stored := file.beside(name, *usual)) is None or file.variables[stored].dtype.kind not in "iuf":
            return {}, []
        size = file.variables[stored].shape
        if size[:-1] not in ((count,), (shape[0], count)) or size[-1] not in (2, 3):
            return {}, [f"{stored} has shape {size}, not ({count}, 2 or 3), so it is not taken for positions."]
        points = np.asarray(file.read(stored), float)
        positions[role] = points[0] if points.ndim == 3 and shape[0] == 1 else points
    return positions, []


def run_draws(
    arguments: Namespace, session: Session, draws: Draws, solver: Solver, options: Saved, can_resume: bool = True
) -> Result | None:
    """Solve the draws for a command, collectively, and return the result on the leading rank.

    `options` are the solver's, as the flags give them. A checkpoint holds each finished draw as a result, and if the
    method `can_resume`, the draw in progress too.
    """
    check_draws(session.world, draws)
    if draws.count is None:
        return solve_draws(draws, solver, session, in_parallel=arguments.parallel_draws)
    if session.trace:
        raise InputError("--trace records a single run; solve one draw alone to trace it")
    kept = None
    if session.open_checkpoints is not None:
        interval = arguments.checkpoint_every if can_resume else None
        kept = KeptDraws(session, arguments.checkpoint, arguments.max_iter, interval, job.say)
        settings = session.source | options | draws.identity | given(arguments, "seed", "serving")
        kept.claim({"run": f"draws of {arguments.program}"} | settings, arguments.checkpoint_is_ours)
    return solve_draws(draws, solver, session, kept, arguments.parallel_draws)

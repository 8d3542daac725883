"""What the cellular solvers say of a run in the same way: the shared parameters, the units, and notes on the input."""

from collections.abc import Sequence

from distspca.core import checks
from distspca.core.notes import add_notes
from distspca.core.result import Result
from distspca.mimo.keywords import CellularOptions
from distspca.net.state import Saved


def shared_parameters(options: CellularOptions) -> Saved:
    """Check the options that `ee` and `sumrate` share, and return those that a result records."""
    parameters: Saved = {
        "flow": options.flow,
        "bits": int(options.bits),
        "neighbours": None if options.neighbours is None else float(options.neighbours),
        "loss": float(options.loss),
        "starts": checks.count("starts", options.starts),
    }
    if options.loss or options.starts > 1:
        parameters["seed"] = int(options.seed)
    if options.bandwidth is not None:
        parameters["bandwidth"] = checks.number("bandwidth", options.bandwidth, positive=True)
    return parameters


def replace_by_true(result: Result, bits: int, objective: float, **columns: float) -> None:
    """Give the result of a coded upload its true objective, and say that it was tested on the decoded channels.

    `objective` and the history's other `columns` are those of the returned point on the true channels.
    """
    result.details["decoded_objective"], result.objective = result.objective, objective
    for name, value in {"objective": objective, **columns}.items():
        result.history[name][-1] = value
    result.certificate_name += " on the decoded channels"
    scope = (
        f"The central unit solved, and tested its answer, on the channels that it decoded from {bits} bits. "
        "The objective and the rates that are reported are those on the true channels."
    )
    result.message = f"{result.message} {scope}".lstrip()


def per_hertz(carriers: int) -> str:
    """Return the end of a unit.

    A rate is a sum over the carriers, so it is per hertz of one of them, not of the band.
    """
    return "/Hz" if carriers == 1 else " per Hz of one carrier"


def complete(result: Result, options: CellularOptions, per: str, carriers: int, notes: Sequence[str]) -> None:
    """Give a result its units and notes.

    The objective is `per` "s" or "J". With a bandwidth, whatever was per hertz is multiplied by a carrier's.
    """
    hertz = per_hertz(carriers) if options.bandwidth is None else ""
    result.details["objective_unit"] = f"{options.unit}/{per}{hertz}"
    result.details["rate_unit"] = f"{options.unit}/s{hertz}"
    add_notes(result, notes)
    if options.bandwidth is None:
        return
    width = options.bandwidth / carriers
    result.objective *= width
    if "decoded_objective" in result.details:
        result.details["decoded_objective"] *= width
    for table in (result.solution, result.history, *result.details.get("starts", ())):
        for name in table.keys() & {"objective", "rates", "efficiencies", "lowest_rate", "rate_margin"}:
            table[name] = width * table[name]

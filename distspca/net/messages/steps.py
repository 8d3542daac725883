"""A step is the name and the phase under which the ledger counts one kind of message."""

from dataclasses import dataclass

PHASES = ("data", "setup", "iterate", "finish", "control")


@dataclass(frozen=True)
class Step:
    """One kind of message.

    Parameters
    ----------
    name : str
        Under this name the ledger counts it, and a `Link` sends it.
    phase : {'data', 'setup', 'iterate', 'finish', 'control'}, default 'iterate'
        Where it is booked. `data` is no part of the total.
    meaning, formula : str, optional
        Shown beside the counts, and never used to compute them.
    own_round : bool, optional
        Ignored by a run. It matters only to results of format 1, whose rounds were counted by steps.
    bits : int, default 64
        For a `Link`, 32 or 3 to 16: real and complex payloads are coded, in about that many bits a real entry.
    as_changes : bool, default False
        With few bits, code the change from what that receiver last decoded. For a quantity that settles.
        What a receiver adds to its state should not be coded either way, since the errors would add up too.

    Examples
    --------
    >>> from distspca.framework import Step
    >>> Step("up", meaning="A_p x_p", formula="P x 8N").phase
    'iterate'
    """

    name: str
    phase: str = "iterate"
    meaning: str = ""
    formula: str = ""
    own_round: bool = True
    bits: int = 64
    as_changes: bool = False

    def __post_init__(self) -> None:
        if self.phase not in PHASES:
            raise ValueError(f"step {self.name!r} has phase {self.phase!r}; the phases are {', '.join(PHASES)}")


STOP = Step("stop", "control", "the run is over", "0")

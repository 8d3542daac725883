"""What the walks over the wireless commands share."""

from dataclasses import dataclass

import numpy as np

STEPS = {"step-size": {"step": "constant"}, "step-decay": {"step": "diminishing"}}
IN_A_FILE = ("file", "channels")
# Other words by which a refusal may name an option.
ALIASES = dict.fromkeys(("channels", "kind", "axes", "serving", "entries", "channel-name"), IN_A_FILE)
ALIASES |= {"users-per-cell": ("several users", "user"), "bits": ("backhaul",), "loss": ("backhaul",)}
ALIASES |= {"neighbours": ("backhaul",), "flows": ("flow", "cran"), "scenario": ("antennas",)}
ALIASES |= {"min-rate": ("minimum rate",), "qos-method": ("minimum rate",), "starts": ("start",)}
ALIASES |= {"draws": ("draw",), "axes": (*IN_A_FILE, "gains"), "serving": (*IN_A_FILE, "user")}
ALIASES |= dict.fromkeys(("entries", "kind"), (*IN_A_FILE, "carrier", "draw", "user", "antennas"))


@dataclass(frozen=True)
class Times:
    """That many times the value that would hold without the flag. Several factors are for each user or base station."""

    factors: tuple

    def of(self, usual, count):
        return usual * self.factors[0] if len(self.factors) == 1 else (usual * np.resize(self.factors, count)).tolist()


ALL, EACH = Times((0.8,)), Times((1.0, 0.5, 2.0))


def keywords(flags, *names):
    return {name.replace("-", "_"): flags[name] for name in names if name in flags}


def upload_loss(flags):
    """The share of the objective that a coded upload may cost. It is of second order in the grid's step."""
    return 10 * 4.0 ** -flags.get("bits", 64) if flags.get("flow", "cran") == "cran" else 0.0

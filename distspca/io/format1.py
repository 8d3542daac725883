"""Migrations from format 1 of results and checkpoints."""

import numpy as np

from distspca.net.ledger.record import BYTES, MESSAGES, RECEIVER, SENDER, STEP, Pattern
from distspca.net.ledger.traffic import Traffic
from distspca.net.messages.steps import Step
from distspca.net.state import Saved

# Format 1 kept, for each node, a list of dicts of attributes. Their names tell which group of format 2 each is.
_LASSO_GROUPS = {
    "": None,
    "updates _rows _seconds": "history",
    "_failures": "judge",
    "scale": "penalty",
    "x residual": "iterate",
    "own residual step": "iterate",
    "residual step share": "iterate",
    "x residual offset best idle_rounds looseness": "iterate",
    "step updates": "method",
    "step updates anchor goal": "method",
    "streak stiffness product velocity last_gradient": "method",
    "lipschitz weight velocity product last_gradient": "method",
    "anchor dual": "method",
    "step proximal streak": "method",
    "curvature excesses": "method",
    "streak stiffness product": "momentum",
    "x coasting direction gradient": "sweeper",
    "gradient slack residual is_known in_use": "scanner",
    "numbers held": "store",
    "numbers values positions filled": "store",
    "needed_newton": "corrector",
}
_EE_GROUPS = {
    "_rows": "history",
    "sharpness": "feasibility",
    "multipliers": "dual",
    "measures": "stations",
    "point": "iterate",
}


def traffic(tree: Saved) -> Traffic:
    """Convert a ledger of format 1, which summed an iteration's messages by step, sender and receiver, in no order."""
    patterns = [_pattern(rows) for rows in np.split(tree["rows"], tree["pattern_ends"])[:-1]]
    steps = [Step(**step) for step in tree["steps"]]
    return Traffic(tree["nodes"], steps, patterns, tree["pattern_of"], tree["formula"], len(tree["pattern_of"]))


def _pattern(rows: np.ndarray) -> Pattern:
    """Turn each row of summed messages into that many sends, the first of which carries all of its bytes."""
    rows = rows[np.argsort(rows[:, SENDER], kind="stable")]
    events = np.repeat(rows[:, [SENDER, RECEIVER, STEP]], rows[:, MESSAGES], axis=0).astype(np.int32)
    sizes = np.zeros(len(events), np.int64)
    sizes[rows[:, MESSAGES].cumsum() - rows[:, MESSAGES]] = rows[:, BYTES]
    return Pattern(events, sizes)


def snapshot(saved: Saved, identity: Saved) -> Saved:
    """Convert the snapshot in a checkpoint of format 1 to format 2. Only `lasso` and `ee` had checkpoints then."""
    migrate = _lasso_node if identity["problem"] == "lasso" else _ee_node
    nodes = {node: migrate(holders) for node, holders in saved["nodes"].items()}
    return {"iteration": saved["iteration"], "nodes": nodes, "traffic": traffic(saved["traffic"]).to_tree()}


def _lasso_node(holders: list[Saved]) -> Saved:
    """Return a LASSO node's state by group. Each dict of format 1 is recognised by the list of its attributes."""
    groups = ((_LASSO_GROUPS[" ".join(holder)], holder) for holder in holders)
    return {group: _without_underscores(holder) for group, holder in groups if group is not None}


def _ee_node(holders: list[Saved]) -> Saved:
    """Return an `ee` node's state by group. Each dict of format 1 is recognised by one of its attributes.

    Without minimum rates, that of the dual was empty.
    """
    groups = {}
    for holder in filter(None, holders):
        group = next(group for attribute, group in _EE_GROUPS.items() if attribute in holder)
        groups[group] = _without_underscores(holder)
    if (stations := groups.get("stations")) is not None:
        rates, powers = stations["measures"].T.copy()
        groups["stations"] = {"rates": rates, "powers": powers, "requests": stations["rounds"]}
    return groups


def _without_underscores(holder: Saved) -> Saved:
    return {name.lstrip("_"): value for name, value in holder.items()}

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
    """Format 1 summed the messages of an iteration by step, sender and receiver, and kept no order."""
    patterns = [_pattern(rows) for rows in np.split(tree["rows"], tree["pattern_ends"])[:-1]]
    steps = [Step(**step) for step in tree["steps"]]
    return Traffic(tree["nodes"], steps, patterns, tree["pattern_of"], tree["formula"], len(tree["pattern_of"]))


def _pattern(rows: np.ndarray) -> Pattern:
    """Each row as that many sends, the first of which carries all of its bytes."""
    rows = rows[np.argsort(rows[:, SENDER], kind="stable")]
    events = np.repeat(rows[:, [SENDER, RECEIVER, STEP]], rows[:, MESSAGES], axis=0).astype(np.int32)
    sizes = np.zeros(len(events), np.int64)
    sizes[rows[:, MESSAGES].cumsum() - rows[:, MESSAGES]] = rows[:, BYTES]
    return Pattern(events, sizes)


def snapshot(saved: Saved, identity: Saved) -> Saved:
    migrate = _lasso_node if identity["problem"] == "lasso" else _ee_node
    nodes = {node: migrate(holders) for node, holders in saved["nodes"].items()}
    return {"iteration": saved["iteration"], "nodes": nodes, "traffic": traffic(saved["traffic"]).to_tree()}


def _lasso_node(holders: list[Saved]) -> Saved:
    groups = ((_LASSO_GROUPS[" ".join(holder)], holder) for holder in holders)
    return {group: _without_underscores(holder) for group, holder in groups if group is not None}


def _ee_node(holders: list[Saved]) -> Saved:
    """Each holder is known by one of its attributes. Without minimum rates, that of the dual was empty."""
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

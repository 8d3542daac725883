"""Notes on messages that a user's protocol sends and does not read."""

from collections import Counter

from distspca.net.ledger.traffic import Traffic
from distspca.net.state import Saved

_MOST_NAMED = 3


def unread_notes(traffic: Traffic) -> list[str]:
    """Return a note on the messages that were sent and never received, if there are any."""
    if not (unread := traffic.unread()):
        return []
    total = sum(count for *_, count in unread)
    what = "1 message was sent and counted" if total == 1 else f"{total:,} messages were sent and counted"
    return [f"{what}, and left unread: {_listed(unread, traffic)}."]


def why_unsavable(snapshot: Saved) -> str | None:
    """Return a note if a run could not resume from this snapshot, because messages cross the start of an iteration."""
    traffic = Traffic.from_tree(snapshot["traffic"])
    delayed = Counter(  # the snapshot holds these, and the ledger has them as received only when they are due
        (each["sender"], int(node))
        for node, state in snapshot["nodes"].items()
        for each in state.get("delayed", {}).get("held", ())
        if not each["is_booked"]
    )
    unread = [
        (sender, receiver, step, count - delayed[sender, receiver])
        for sender, receiver, step, count in traffic.unread()
        if count > delayed[sender, receiver]
    ]
    unread = unread or traffic.between(0, 1).unread()
    if not unread:
        return None
    return (
        f"No checkpoint was saved, since messages were still unread when an iteration began: {_listed(unread, traffic)}"
        ". Read each message in the iteration in which it is sent, and ask for a delay if it is to arrive later."
    )


def _listed(unread: list[tuple[int, int, str, int]], traffic: Traffic) -> str:
    def named(node: int) -> str:
        return f"node {node} ({traffic.nodes[node]})"

    parts = [f"{count:,} {step!r} from {named(one)} to {named(other)}" for one, other, step, count in unread]
    rest = [f"and more on {len(parts) - _MOST_NAMED:,} other edges"] if len(parts) > _MOST_NAMED + 1 else []
    return ", ".join(parts[:_MOST_NAMED] + rest if rest else parts)

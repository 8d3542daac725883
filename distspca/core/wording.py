"""Small helpers for the text of messages and summaries."""


def plural(noun: str, count: int) -> str:
    """Return a regular noun in the form that goes with `count`: "rank" for 1, and "ranks" for any other number."""
    return noun if count == 1 else f"{noun}s"


def and_more(count: int, listed: int) -> str:
    """Return the ending " and 5 more" for a list that shows only `listed` of `count` things, or "" if it shows all."""
    return f" and {count - listed} more" if count > listed else ""

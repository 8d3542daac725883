"""Verify a verdict on exact values, and go on updating if it does not hold.

Updates often stop on estimates: a residual that is kept by recursion drifts, and quantised messages are inexact.
Each problem has its own certificate and its own way to make it exact. They share the loop.
"""

from collections.abc import Awaitable, Callable
from typing import TypeVar

_Claim = TypeVar("_Claim")
_Verdict = TypeVar("_Verdict")


async def update_until_verified(
    update: Callable[[], Awaitable[_Claim]], verify: Callable[[_Claim], Awaitable[_Verdict | None]]
) -> _Verdict:
    """Alternate `update` and `verify` until a verdict stands, and return it.

    `update` iterates until its stopping test fires, and returns what it claims, usually a status.
    `verify` returns the verdict on that claim, or None to have the updates go on from the current iterate.
    It must not return None for ever: it counts its failures, or makes the next updates more exact.
    """
    while True:
        claim = await update()
        verdict = await verify(claim)
        if verdict is not None:
            return verdict

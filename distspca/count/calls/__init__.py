"""Puts a counting method in the place of each of mpi4py's that communicates. Import it only once mpi4py is loaded."""

from distspca.count.calls import collectives, groups, pickles, point_to_point, requests, uncounted


def install() -> None:
    """Begin to count. `patching.restore` ends it."""
    for module in (groups, pickles, point_to_point, collectives, requests):
        module.install()
    uncounted.install()  # last, as it takes every method that is left

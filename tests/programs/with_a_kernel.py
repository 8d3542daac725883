"""A command in which the local nodes, and not the lead, call a small kernel."""

from distspca.framework import Algorithm, Step, main
from distspca.net.kernels.compiling import kernel


@kernel
def double(x):
    return 2 * x


async def local(link):
    link.send(link.lead, "up", [double(21.0)])


async def central(link, monitor):
    (total,) = await link.total(range(link.lead), "up")
    return monitor.result(monitor.check(total / link.lead, 0.0))


main(Algorithm("doubling", [Step("up")], local, central))

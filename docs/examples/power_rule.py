"""Three rules for a base station's covariance, from strong interference to weak: the sum rate, and what it costs."""

import matplotlib.pyplot as plt
import numpy as np

from distspca import sumrate


def pricing(station):
    """Waterfilling that pays for the interference that it causes."""
    return station.waterfill(station.price)


@sumrate.without_prices
def selfish(station):
    """Waterfilling that ignores the other users. It moves half way, since whole steps can oscillate."""
    return (station.Q + station.waterfill()) / 2


@sumrate.without_prices
def matched(station):
    """Transmit along the user's own channel, whatever the interference."""
    H = station.H[0]
    return station.budget * H.conj().T @ H / np.linalg.norm(H) ** 2


distances = [1, 1.5, 2, 3, 4]
channels = [sumrate.symmetric_channels(users=4, distance=distance) for distance in distances]
results = {
    rule.__name__: [sumrate.solve(H, method=rule, flow="per-bs", unit="bits", tol=1e-4) for H in channels]
    for rule in (pricing, selfish, matched)
}

figure, (left, right) = plt.subplots(1, 2, figsize=(8, 3.4), layout="constrained")
for name, runs in results.items():
    print(name, [round(run.objective, 2) for run in runs])
    left.plot(distances, [run.objective for run in runs], "o-", label=name)
    right.semilogy(distances, [run.traffic.total.bytes for run in runs], "o-", label=name)
left.set(xlabel="distance of the interferers", ylabel="sum rate (bits/s/Hz)")
right.set(xlabel="distance of the interferers", ylabel="bytes")
left.legend()
figure.savefig("power_rule.png")

"""Maximise the energy efficiency of a growing network under each of the three flows, and count the backhaul traffic."""

import matplotlib.pyplot as plt

from distspca import ee

cells = [2, 4, 7, 12]
channels = [ee.hexagonal_channels(cells=count) for count in cells]
results = {flow: [ee.solve(H, flow=flow, tol=1e-6) for H in channels] for flow in ("cran", "per-bs", "relay")}

figure, (left, right) = plt.subplots(1, 2, figsize=(8, 3.4), layout="constrained")
for flow, runs in results.items():
    print(flow, runs[-1].objective, runs[-1].traffic.total)
    left.semilogy(cells, [run.traffic.total.messages for run in runs], "o-", label=flow)
    right.semilogy(cells, [run.traffic.total.bytes for run in runs], "o-", label=flow)
left.set(xlabel="cells", xticks=cells, ylabel="messages")
right.set(xlabel="cells", xticks=cells, ylabel="bytes")
right.legend()
figure.savefig("efficiency_flows.png")

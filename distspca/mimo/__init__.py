"""Channels, rates, prices, waterfilling and message flows: what the wireless problems share."""

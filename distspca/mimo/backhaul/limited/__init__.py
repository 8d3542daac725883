"""A backhaul with few bits, that leaves out weak links, or loses prices. The algorithms do not change."""

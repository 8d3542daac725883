"""How base stations and the coordinator reach each other: the three flows, on a perfect or a limited backhaul."""

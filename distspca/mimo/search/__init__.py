"""How a step is chosen and where a run starts: the line search, Dinkelbach's algorithm, momentum and restarts."""

"""What all problems share: step rules, the stopping monitor, the run itself and its result."""

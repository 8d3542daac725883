"""The problem as mathematics: the operator A, the penalty, and how near optimal a point is."""

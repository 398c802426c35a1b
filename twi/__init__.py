"""Site files and plans: where the planner and the gate meet."""

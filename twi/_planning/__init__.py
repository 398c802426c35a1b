"""Put questions to the planner about a site or a trace, and show its answers."""

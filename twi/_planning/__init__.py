"""Put questions to the planner about a site or a trace, and show its answers."""

from twi._planning.measured import measure
from twi._planning.model import plan_file, plan_site, site_model, site_window
from twi._planning.sweep import Sweep, sweep_site

__all__ = ["Sweep", "measure", "plan_file", "plan_site", "site_model", "site_window", "sweep_site"]

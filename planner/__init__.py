"""Find the least horizon that meets a reliability target, from a delay model or from measurements.

>>> thunder = Path("thunder", signal_speed=300, packet=Retries(failure=0.05, attempts=5))
>>> Model(Cell(radius_m=100, frame_ms=10), [thunder]).plan(epsilon=0.1, method="exact").horizon_ms
510.0
"""

from planner._diagnosis import diagnose
from planner._errors import Infeasible, PlanError, TooFewSamples, Unbounded
from planner._measured import Measurements
from planner._model import Model
from planner._network import Cell, Hop, Path, Retries
from planner._paper import reproduce_paper
from planner._plan import Method, Plan
from planner._window import suggest_window

__all__ = [
    "Cell",
    "Hop",
    "Infeasible",
    "Measurements",
    "Method",
    "Model",
    "Path",
    "Plan",
    "PlanError",
    "Retries",
    "TooFewSamples",
    "Unbounded",
    "diagnose",
    "reproduce_paper",
    "suggest_window",
]

"""A site: one deployment, as its TOML file describes it. Durations are integer nanoseconds."""

from msgspec import Struct, field

from gate import Limits
from gate._core.settings import Proxy, Release
from gate._durations import SECOND


class Duration(int):
    """Nanoseconds that the file spells with a unit."""


Span = tuple[Duration, Duration]

_ZERO = Duration(0)


class _Table(Struct, frozen=True, kw_only=True):
    pass


class Retries(_Table, frozen=True, kw_only=True):
    failure: float
    attempts: int


class Request(_Table, frozen=True, kw_only=True):
    failure: float | None = None
    snr_db: float | None = None
    attempts: int


class Hop(_Table, frozen=True, kw_only=True):
    node: str | None = None
    failure: float
    attempts: int
    compute: Span = (_ZERO, _ZERO)


class SitePath(_Table, frozen=True, kw_only=True):
    name: str
    node: str | None = None
    # The delay model. A path with no signal_speed has none.
    signal_speed: float | None = None
    direct: bool = False
    compute: Span = (_ZERO, _ZERO)
    hops: tuple[Hop, ...] = ()
    request: Request | None = None
    packet: Retries | None = None
    backhaul: Duration | None = None
    # Gating.
    lag: Span | None = None
    required: bool = True
    offset: Duration = _ZERO
    many: bool = False
    # Payloads in the sensor's own format.
    topic: str | None = None
    fields: dict[str, str] = field(default_factory=dict)
    time_unit: str | None = None


class SiteCell(_Table, frozen=True, kw_only=True):
    radius_m: float | None = None
    frame: Duration | None = None


class SiteGate(_Table, frozen=True, kw_only=True):
    horizon: Duration | None = None
    window: Duration = _ZERO
    release: Release = "complete"
    proxy: Proxy = "best"
    clock_error: Duration = _ZERO
    max_future: Duration = Duration(SECOND)
    quorum: int | None = None
    anchor: str | None = None
    nodes: tuple[str, ...] = ()


class Site(_Table, frozen=True, kw_only=True):
    epsilon: float | None = None
    backhaul: Duration = _ZERO
    cell: SiteCell = SiteCell()
    gate: SiteGate = SiteGate()
    limits: Limits = Limits()
    paths: tuple[SitePath, ...] = field(name="path")

"""The `analysis` section."""

from typing import Annotated

from msgspec import Meta

from probe.config.section import Section

RepairWait = Annotated[float, Meta(ge=0, le=10_000)]


class AnalysisConfig(Section, frozen=True):
    reorder_window_ms: Annotated[float, Meta(ge=0, le=10_000)] = 200.0
    max_gop_s: Annotated[float, Meta(ge=0.1, le=60)] = 5.0
    stream_timeout_s: Annotated[float, Meta(ge=1, le=86_400)] = 60.0
    stream_report_s: Annotated[float, Meta(ge=1, le=86_400)] = 10.0
    repair: bool = True
    repair_wait_ms: RepairWait | None = None
    shed_on_overload: bool = True
    max_flows: Annotated[int, Meta(ge=16, le=10_000_000)] = 65_536
    max_streams: Annotated[int, Meta(ge=1, le=1_000_000)] = 10_000

"""The keys under `data`."""

from typing import Any, Literal

from lddisc.config.sections import Positive, Section


class Data(Section):
    path: Any
    types: Any = None
    columns: dict[str, Any] | None = None
    fps: Positive | None = None
    box: Any = None
    files: Literal["runs", "frames", "agents"] | None = None
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    axes: list[str] | None = None
    time_format: str | None = None
    inputs: dict[str, Any] | None = None
    replayed: Any = None

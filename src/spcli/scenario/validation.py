"""The `[validation]` table."""

from typing import Annotated, Literal

from pydantic import Field

from spcli.scenario.fields import Integer, Number, TomlTable

MAX_PATHS = 20_000_000

Scheme = Literal["qe", "euler"]
PathCount = Annotated[Integer, Field(ge=8, le=MAX_PATHS)]
Seed = Annotated[Integer, Field(ge=0)]


class ValidationSettings(TomlTable):
    paths: PathCount = 200_000
    steps_per_year: Annotated[Integer, Field(ge=4, le=10_000)] | None = None
    scheme: Scheme = "qe"
    seed: Seed = 1
    lsmc_paths: PathCount | None = None
    dual_paths: PathCount | None = None
    inner_paths: Annotated[Integer, Field(ge=2, le=100_000)] = 128
    resolution: Annotated[Number, Field(gt=0)] = 0.05

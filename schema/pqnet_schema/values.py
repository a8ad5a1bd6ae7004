"""Field types that refuse impossible values."""

from datetime import UTC, datetime
from typing import Annotated

from pydantic import AfterValidator, AwareDatetime, Field

from pqnet_schema.quantities import PHASES


def _in_utc(moment: datetime) -> datetime:
    if not 1900 <= moment.year < 2200:
        raise ValueError("the year must lie between 1900 and 2199")
    return moment.astimezone(UTC)


UtcTime = Annotated[AwareDatetime, AfterValidator(_in_utc)]

Size = Annotated[float, Field(ge=0, le=1e13, allow_inf_nan=False)]
Signed = Annotated[float, Field(ge=-1e15, le=1e15, allow_inf_nan=False)]
Volts = Annotated[float, Field(ge=0, le=5e6, allow_inf_nan=False)]
Amperes = Annotated[float, Field(ge=0, le=5e6, allow_inf_nan=False)]
Hertz = Annotated[float, Field(ge=0, le=100, allow_inf_nan=False)]
MainsHertz = Annotated[float, Field(ge=20, le=80, allow_inf_nan=False)]
Fraction = Annotated[float, Field(ge=0, le=1, allow_inf_nan=False)]
SignedFraction = Annotated[float, Field(ge=-1, le=1, allow_inf_nan=False)]

EachPhase = Field(min_length=1, max_length=PHASES)

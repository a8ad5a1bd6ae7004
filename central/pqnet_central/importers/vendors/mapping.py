"""Any other meter's table, through a mapping file that says what its columns are."""

from dataclasses import replace
from difflib import get_close_matches
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, model_validator

from pqnet_central.importers.column_keys import RECORD_COLUMNS, Interpretation, in_unit
from pqnet_central.importers.options import ImportOptions, Stamps
from pqnet_central.importers.tabular.dates import DateOrder
from pqnet_central.importers.vendors.headings import bracketed_unit
from pqnet_central.importers.vendors.layout import VendorLayout, known_but_left
from pqnet_schema.errors import InputError
from pqnet_schema.network import ZoneName
from pqnet_schema.records import Mark, Wiring
from pqnet_schema.tables.numbers import DecimalMark
from pqnet_schema.toml_file import Table, read_toml


def _record_column(name: str) -> str:
    if name.lower() not in RECORD_COLUMNS:
        similar = get_close_matches(name.lower(), RECORD_COLUMNS, n=1) or ["u_rms_1"]
        raise ValueError(f"{name!r} is not a column of the record CSV; did you mean {similar[0]}?")
    return name.lower()


class MappedColumn(Table):
    """What one column is. `"Ua" = "u_rms_1"` is short for `"Ua" = { is = "u_rms_1" }`."""

    column: Annotated[str, AfterValidator(_record_column)] = Field(alias="is")
    unit: str = ""
    scale: float = Field(default=1, ge=-1e9, le=1e9)
    wiring: Wiring | None = None

    @model_validator(mode="before")
    @classmethod
    def _expand_the_short_form(cls, data: Any) -> Any:
        return {"is": data} if isinstance(data, str) else data

    @model_validator(mode="after")
    def _unit_fits(self) -> Self:
        if in_unit(RECORD_COLUMNS[self.column], self.unit) is None:
            raise ValueError(f"{self.column} cannot be in {self.unit!r}")
        return self


class ColumnMapping(Table):
    time: str = Field(min_length=1)
    date: str | None = None
    flag: str | None = None
    flag_values: tuple[str | int, ...] = ()
    no_value: tuple[str | int | float, ...] = ()
    wiring: Wiring | None = None
    stamps: Stamps | None = None
    interval: float | None = Field(default=None, gt=0)
    timezone: ZoneName | None = None
    date_order: DateOrder | None = None
    decimal: DecimalMark | None = None
    marks: dict[str, Mark] = Field(default_factory=dict)
    columns: dict[str, MappedColumn] = Field(min_length=1)

    def with_defaults(self, options: ImportOptions) -> ImportOptions:
        """The options, with what they leave open taken from this file."""
        return replace(
            options,
            stamps=options.stamps or self.stamps,
            interval=options.interval or self.interval,
            date_order=options.date_order or self.date_order,
            decimal=options.decimal or self.decimal,
        )

    def recognise(self, header: list[str]) -> VendorLayout | None:
        """Columns that the header lacks are passed over, so one mapping serves all files of a recording."""
        times = [_position(header, name) for name in (self.date, self.time) if name]
        if None in times:
            return None
        values = {
            index: self._interpret(header[index], target)
            for name, target in self.columns.items()
            if (index := _position(header, name)) is not None
        }
        flag = _position(header, self.flag) if self.flag else None
        if self.flag and flag is None and values:
            raise InputError(f"the mapping's flag column {self.flag!r} is not in the file")
        marks: dict[int, Mark | None] = {
            index: mark for name, mark in self.marks.items() if (index := _position(header, name)) is not None
        }
        return VendorLayout(
            "mapped table",
            tuple(index for index in times if index is not None),
            values,
            flags=marks if flag is None else {flag: None, **marks},
            left=known_but_left(header, values),
            flag_values=tuple(str(value).casefold() for value in self.flag_values),
            no_value=tuple(map(str, self.no_value)),
            zone=self.timezone,
        )

    def absent_from(self, headers: list[list[str]]) -> list[str]:
        return [name for name in self.columns if all(_position(each, name) is None for each in headers)]

    def _interpret(self, heading: str, target: MappedColumn) -> Interpretation:
        meaning = RECORD_COLUMNS[target.column].wired(target.wiring or self.wiring)
        unit = target.unit or bracketed_unit(heading)
        found = in_unit(meaning, unit)
        if found is None:
            raise InputError(
                f"column {heading!r} is in {unit!r}, which {target.column} cannot be; map its unit"
            )
        return replace(found, scale=found.scale * target.scale, exact=True)


def read_mapping(path: Path) -> ColumnMapping:
    return read_toml(path, ColumnMapping)


def _position(header: list[str], name: str) -> int | None:
    """Letter case, spacing and quotes do not matter, nor does a unit that the name leaves out."""
    wanted = " ".join(name.split()).strip("'").casefold()
    folded = [heading.strip("'").casefold() for heading in header]
    exact = (index for index, heading in enumerate(folded) if heading == wanted)
    bare = (index for index, heading in enumerate(folded) if heading.rpartition(" [")[0] == wanted)
    return next(exact, next(bare, None))

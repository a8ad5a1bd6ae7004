"""The metadata that every table joins."""

from sqlalchemy import Column, ForeignKey, Integer, MetaData

metadata = MetaData()


def point_key(*, primary_key: bool = True) -> Column[int]:
    """The column by which a table refers to a point."""
    return Column(
        "point_key",
        Integer,
        ForeignKey("point.key", ondelete="CASCADE"),
        primary_key=primary_key,
        nullable=False,
    )

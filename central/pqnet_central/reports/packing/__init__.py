"""The files of an issued report in little room, and back to the same bytes."""

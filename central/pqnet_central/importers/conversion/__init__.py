"""From parsed files to the records and events of a point: targets, then preparation, then building."""

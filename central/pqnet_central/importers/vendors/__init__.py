"""What each vendor calls its columns, and which end of an interval it stamps."""

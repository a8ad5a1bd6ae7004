"""Files and live streams, turned into timed blocks of voltage and current samples."""

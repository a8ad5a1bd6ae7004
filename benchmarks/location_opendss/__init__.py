"""Source location on weeks that OpenDSS solves: `circuits`, then `weeks`, `baselines` and `scores`."""

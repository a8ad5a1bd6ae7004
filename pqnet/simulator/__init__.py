"""A simulated network with flicker sources: waveforms for real agents, or a week of records at once."""

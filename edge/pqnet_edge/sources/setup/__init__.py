"""What the meter must know about a recording: channels, phases and nominal values."""

"""Dips, swells, interruptions, rapid voltage changes and frequency excursions (IEC 61000-4-30)."""

"""Plots shared by the reports and the pages. Each takes plain values and returns SVG text."""

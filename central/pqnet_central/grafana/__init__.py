"""Dashboards and alert rules, built from code, and the two ways to put them into Grafana."""

"""The centre: store, importers, API, analysis, jobs and reports."""

import pqnet_schema  # noqa: F401  (makes old module names importable)

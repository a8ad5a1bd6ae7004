"""The centre: store, importers, API, analysis, jobs and reports."""

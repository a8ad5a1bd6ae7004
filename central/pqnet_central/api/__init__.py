"""The HTTP service: batches in; records, results and pages out."""

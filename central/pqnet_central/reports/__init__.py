"""Reports for people: one document model, written as HTML, PDF, XLSX and CSV."""

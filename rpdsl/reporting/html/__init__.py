"""Results as HTML tables, charts and pages."""

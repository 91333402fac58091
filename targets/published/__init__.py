"""Published data, each table with its source."""

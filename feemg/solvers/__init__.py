"""Whatever fills a library."""

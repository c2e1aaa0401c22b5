"""The plan, the stages and their ranks: whatever fills a library."""

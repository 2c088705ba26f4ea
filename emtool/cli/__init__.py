"""The command line: parses, calls, prints. Heavy modules are imported inside commands."""

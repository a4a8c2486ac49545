"""The command line: each command parses, reads, calls a task and writes."""

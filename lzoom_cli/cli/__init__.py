"""The command line: each command collects its flags, calls one task and prints."""

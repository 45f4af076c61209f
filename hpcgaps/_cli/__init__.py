"""This package is the command line: its arguments, its commands and their exit codes."""

"""This package defines the tables of the TOML configuration, and loads and validates it."""

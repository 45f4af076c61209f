"""The TOML configuration: its schema and how it is loaded."""

"""Column definitions and sources, from command-line options or a TOML file."""

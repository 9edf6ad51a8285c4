"""Real parts and oracles that several test folders share."""

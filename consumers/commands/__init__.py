"""The commands that feed a store. The command line finds them through an entry-point group."""

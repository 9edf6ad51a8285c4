"""From a file's bytes to UTF-8 lines, and the JSON readers."""

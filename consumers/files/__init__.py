"""Files as sources with a position: find them, read them as people save them, ingest them."""

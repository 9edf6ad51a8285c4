"""One source partition's way from decoded fields into the store, and what it rejects."""

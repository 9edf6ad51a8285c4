"""Every limit on outside input. docs/limits.md says what happens past each."""

MAX_SIZE = 1 << 24
MIN_SIZE = 8
MAX_KEY_BYTES = 64 * 1024
MAX_KEPT_KEY_BYTES = 256
MAX_NAME_BYTES = 200

# Sampling weights reach the fourth power of a sum of values, and variances its eighth.
MAX_MAGNITUDE = 1e30

MAX_EVENT_BYTES = 16 * 1024 * 1024
MAX_NESTING = 128
MAX_EXPANDED_BATCH_BYTES = 256 * 1024 * 1024
MAX_COLUMNS = 10_000
DEFAULT_SPLIT_LIMIT = 256
MAX_REQUEST_BYTES = 16 * 1024

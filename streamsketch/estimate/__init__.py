"""Statistics of a join, with intervals, from the views of its columns."""

"""From decoded fields to the checked events of one column."""

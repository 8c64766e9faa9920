"""One builder for each kind of term, with any blocks of its own."""

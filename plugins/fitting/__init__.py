"""One fit: its request, its plan, its data, its cautions and its file."""

"""Studies of many fits: one runner and store, and the steps that it runs."""

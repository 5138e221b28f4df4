"""One estimate: its settings, its data, its checks and its saved result."""

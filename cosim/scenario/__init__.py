"""The scenario file: its keys, its checks, and what it resolves to."""

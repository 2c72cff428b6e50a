"""Schedulers, and what feeds them. Nothing here knows mosaik or a device."""

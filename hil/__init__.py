"""The rig: clock, guard, I/O process and emulators."""

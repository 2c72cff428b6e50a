"""Unit models. One `UnitSpec` serves the model, the emulator, the guard and the schedulers."""

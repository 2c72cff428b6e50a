"""Bytes to readings and back: Modbus, OPC UA and data files. Knows no grid and no unit."""

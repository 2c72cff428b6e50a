"""Modbus on pymodbus."""

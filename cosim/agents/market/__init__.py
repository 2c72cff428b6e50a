"""The auction that TruCAOS and TruCAOS-R share. Arrays have a row for each member and a column for each node."""

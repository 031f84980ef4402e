"""Pure functions and data structures, with no I/O and no clock."""

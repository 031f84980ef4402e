"""Runs p4c's STF tests, on this switch and on BMv2."""

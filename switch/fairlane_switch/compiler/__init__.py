"""Reads p4c's BMv2 JSON and translates it to C."""

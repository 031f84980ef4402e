"""All that is local to one switch."""

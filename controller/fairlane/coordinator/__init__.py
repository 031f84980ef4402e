"""All that needs the whole network."""

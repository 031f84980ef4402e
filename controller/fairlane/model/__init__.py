"""What users write: the network file, units and importers."""

"""Switch-to-switch installation: agents pass rules to their neighbours over the data links."""

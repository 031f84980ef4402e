"""P4Runtime's entities and messages, as the specification and PI define them."""

"""`fairlane schema`."""

import json


def command() -> None:
    """Print the network file's JSON Schema, for editors."""
    from fairlane.model.schema import network_schema

    print(json.dumps(network_schema(), indent=2))

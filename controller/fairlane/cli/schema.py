"""`fairlane schema`."""

import json


def command() -> None:
    """Print the network file's JSON Schema, for editors."""
    from fairlane.model.network import Network

    schema = {"$schema": "https://json-schema.org/draft/2020-12/schema", **Network.model_json_schema()}
    print(json.dumps(schema, indent=2))

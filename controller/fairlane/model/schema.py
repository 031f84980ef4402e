"""The network file's JSON Schema, for editors."""

from typing import Any

from pydantic.json_schema import GenerateJsonSchema, JsonSchemaValue
from pydantic_core import core_schema

from fairlane.model.fairness import one_or_many
from fairlane.model.network import Network


class _WithShortForms(GenerateJsonSchema):
    """Pydantic describes a value as it is after our validators. An editor sees it as it is written."""

    def function_before_schema(self, schema: core_schema.BeforeValidatorFunctionSchema) -> JsonSchemaValue:
        long_form = super().function_before_schema(schema)
        if schema["function"]["function"] is one_or_many:
            return {"anyOf": [long_form, {"type": "string"}]}
        if "properties" in long_form:  # a section that can also be written as one word or number
            return long_form | {"type": ["object", "string", "integer"]}
        return {key: value for key, value in long_form.items() if key != "format"}


def network_schema() -> dict[str, Any]:
    schema = Network.model_json_schema(schema_generator=_WithShortForms)
    return {"$schema": _WithShortForms.schema_dialect, **schema}

"""The embedded switch: BMv2 JSON compiled to native code, behind P4Runtime."""

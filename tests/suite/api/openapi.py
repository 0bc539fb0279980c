"""Validates an OpenAPI document, and the replies that come with it in a JSON file."""

import json
import sys
from pathlib import Path
from urllib.parse import parse_qs, urlsplit

from jsonschema import Draft202012Validator
from openapi_spec_validator import validate

job = json.loads(Path(sys.argv[1]).read_text())
document = job["document"]
validate(document)

# Clients must allow for new keys, but a key that is sent today must be described.
for schema in document["components"]["schemas"].values():
    if "properties" in schema:
        schema.setdefault("additionalProperties", False)

asked = {}
for reply in job["replies"]:
    url = urlsplit(reply["url"])
    asked.setdefault(url.path, set()).update(parse_qs(url.query))
    responses = document["paths"][url.path]["get"]["responses"]
    content = responses.get(str(reply["status"]), responses["default"])["content"]
    is_json = reply["body"].startswith("{")
    text_type = "text/csv" if reply["body"].startswith("time,") else "text/plain"
    schema = content["application/json" if is_json else text_type]["schema"]
    validator = Draft202012Validator(
        {"allOf": [schema], "components": document["components"]},
        format_checker=Draft202012Validator.FORMAT_CHECKER,
    )
    validator.validate(json.loads(reply["body"]) if is_json else reply["body"])

described = {
    path: {parameter["name"] for parameter in item["get"]["parameters"]} for path, item in document["paths"].items()
}
assert asked == described, f"the test asks for {asked}, and the document has {described}"

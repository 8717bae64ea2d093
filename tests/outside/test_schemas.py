import json

import jsonschema
import pytest
import yaml
from conftest import REPOSITORY


@pytest.mark.parametrize(("folder", "schema"), [("config", "pipeline"), ("dq_rules", "rules")])
def test_an_editor_accepts_our_files_and_refuses_an_unknown_key(folder, schema):
    validator = jsonschema.Draft7Validator(json.loads((REPOSITORY / f"schemas/{schema}.json").read_text()))
    files = list((REPOSITORY / folder).glob("*.yaml"))
    assert files
    for file in files:
        # Editors read YAML 1.2, where a date is text.
        document = json.loads(json.dumps(yaml.safe_load(file.read_text()), default=str))
        validator.validate(document)
        assert not validator.is_valid(document | {"slver": {}})

import json

import pytest

from simtell_app.cli.study_files import read_definition
from simtell_app.cli.terminal import Failure

CLEAN = {
    "parameters": [
        {"name": "a // b, ]", "type": "int", "low": 0, "high": 5},
        {"name": "rule", "type": "categorical", "values": ["#1", 'say "/*", }', "Café"]},
    ],
    "goal": {"kind": "minimize", "tolerance": 1},
}
TYPED = r"""// The clinic's "first" study.
{ /* Two parameters,
     for now. */
  "parameters": [
    {"name": "a // b, ]", "type": "Integer", "low": 0, "high": 5,},  # Staff
    {"name": "rule", "type": "CATEGORICAL", "values": ["#1", "say \"/*\", }", "Café", /* more */ ]},
  ],
  "goal": {"kind": "Minimise", "tolerance": 1},
}
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_file_as_people_type_it_is_the_same_study_as_the_clean_one(tmp_path, encoding):
    path = tmp_path / "study.json"
    path.write_text(json.dumps(CLEAN))
    clean = read_definition(str(path))
    path.write_bytes(TYPED.replace("\n", "\r\n").encode(encoding))
    assert read_definition(str(path)) == clean == CLEAN | {"name": clean["name"]}


@pytest.mark.parametrize(
    ("text", "place"),
    [
        ('/* a\nb */ {"a": 1 "b": 2}', "line 2, column 14"),
        ('{"a": [,]}', "line 1, column 8"),
        ('{"a": [1,,]}', "line 1"),
        ('{"a": 1} /* open', "line 1, column 10"),
    ],
)
def test_an_error_keeps_its_place(tmp_path, text, place):
    (path := tmp_path / "study.json").write_text(text)
    with pytest.raises(Failure, match=place):
        read_definition(str(path))

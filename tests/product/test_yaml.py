"""Any text survives a trip through YAML, and a file made to exhaust the parser is refused."""

import time

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from pipeline.errors import InputError
from pipeline.yaml_files import read_yaml, yaml_line


@given(st.text(), st.booleans())
@example("St John\x92s \x85\x7f\u2028\ufeff\uffff\ue000 Hall:\xa0Bay #7", True)
def test_any_text_reads_back(tmp_path_factory, text, keep_number_signs):
    path = tmp_path_factory.getbasetemp() / "text.yaml"
    path.write_text(f"names: {yaml_line([text, {'name': text}])}\n", encoding="utf-8")
    assert read_yaml(path, keep_number_signs) == {"names": [text, {"name": text}]}


def aliases(first, level):
    lines = [f"k{n}: &k{n} " + level.format(", ".join([f"*k{n - 1}"] * 9)) for n in range(1, 10)]
    return "\n".join([f"k0: &k0 {first}", *lines])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a: " + "[" * 3000 + "]" * 3000, "nested"),
        ("a: " + "{a: " * 100 + "}" * 100, "nested"),
        ("a:\n" + "- " * 3000 + "x", "nested"),
        ("a: &a [*a]", "nested"),
        (aliases("x", "[{}]"), "aliases"),
        (aliases("{x: 1}", "{{<<: [{}]}}"), "aliases"),
        ("a: 1\n" * 300_000, "larger than 1 MB"),
    ],
    ids=range(7),
)
def test_a_file_past_the_limits_is_refused_quickly(tmp_path, text, cause):
    (path := tmp_path / "params.yaml").write_text(text)
    start = time.process_time()
    with pytest.raises(InputError, match=cause):
        read_yaml(path)
    assert time.process_time() - start < 3


def test_a_few_aliases_are_read(tmp_path):
    (path := tmp_path / "params.yaml").write_text("a: &a {x: 1}\nb: {<<: *a, y: 2}")
    assert read_yaml(path) == {"a": {"x": 1}, "b": {"x": 1, "y": 2}}

"""Parameter files are read, merged and overridden, whichever editor wrote them."""

import sys
from pathlib import Path

import numpy as np
import pytest
import yaml
from tenpy.tools.misc import merge_recursive
from tenpy.tools.params import load_yaml_with_py_eval

from tenpy_lanczos import cli
from tenpy_lanczos.errors import InputError
from tenpy_lanczos.parameters.cleaning import MAX_DEPTH
from tenpy_lanczos.parameters.command_line import read_parameters
from tenpy_lanczos.parameters.nesting import lookup
from tenpy_lanczos.parameters.yaml_file import MAX_FILE_BYTES

TEXT = "# Néel state\nmodel_params:\n  L: 16\n  J: 1e-1\ndirectory: mes données\n"
MEANT = {"model_params": {"L": 16, "J": 0.1}, "directory": "mes données"}


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.delitem(sys.path_importer_cache, ".", raising=False)


def read(*contents, **options):
    paths = [f"é {i}.yml" for i in range(len(contents))]
    for path, content in zip(paths, contents, strict=True):
        Path(path).write_bytes(content.encode() if isinstance(content, str) else content)
    return read_parameters(paths, **options)


def override(key, text):
    return lookup(read_parameters([], overrides=[(key, text)]), key)


@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_every_unicode_encoding_is_read(encoding, mark):
    assert read((mark + TEXT).encode(encoding)) == MEANT


@pytest.mark.parametrize(
    "content",
    [
        TEXT.replace("\n", "\r\n"),
        TEXT.replace("\n", "\r"),
        TEXT.replace(" ", "\N{NO-BREAK SPACE}"),
        TEXT.replace("L:", "\N{ZERO WIDTH SPACE}L:"),
        TEXT.encode() + "# Néel… “state”\n".encode("cp1252"),
        TEXT.encode().replace(b"16", b"16  # \xe9"),
    ],
)
def test_traces_of_editors_change_nothing(content):
    assert read(content) == MEANT


def test_quoted_text_keeps_its_odd_spaces():
    assert read("directory: 'a\u00a0b'") == {"directory": "a\u00a0b"}


@pytest.mark.parametrize("merge", ["first", "last"])
def test_files_are_merged_as_tenpy_merges_them(merge):
    first = """
        base: &base {chi_max: 64, svd_min: 1.e-10}
        trunc_params: {<<: *base, chi_max: 128, empty: }
        phase: !py_eval "np.pi / 2"
        filling: !!python/tuple [1, 8]
        sizes: !py_eval |
            [2**n for n in range(3)]
    """
    second = "{trunc_params: {chi_max: 256, chi_min: 2}, sizes: [4]}"
    expected = [load_yaml_with_py_eval(yaml_content=text) for text in (first, second)]
    assert read(first, second, merge=merge) == merge_recursive(*expected, conflict=merge)


def test_aliases_are_overridden_separately():
    assert read("a: &x {b: 1}\nc: *x", overrides=[("c.b", "2")]) == {"a": {"b": 1}, "c": {"b": 2}}


@pytest.mark.parametrize(
    ("text", "meant"),
    [
        ("a: [010, 08, -0100, 00, 0, 0.5]", {"a": [10, 8, -100, 0, 0, 0.5]}),
        ("%YAML 1.1\n---\nn: 010", {"n": 10}),
        ("a: [yes, No, on, OFF, 'yes', y, =]", {"a": [True, False, True, False, "yes", "y", "="]}),
        ("a: {b: , c: !!python/complex 1+2j}", {"a": {"b": None, "c": 1 + 2j}}),
        ("chi_list: {010: 0100}", {"chi_list": {10: 100}}),
        ("directory: [1.10, 010, 2024-01-05]", {"directory": ["1.10", "010", "2024-01-05"]}),
        ("job_config: {time: 12:00:00}", {"job_config": {"time": "12:00:00"}}),
    ],
)
def test_words_and_digits_mean_what_their_author_meant(text, meant):
    assert repr(read(text)) == repr(meant)


def test_other_loaders_are_left_alone():
    assert read("a: !py_eval 1 + 1\nb: 010") == {"a": 2, "b": 10}
    assert "!py_eval" not in yaml.FullLoader.yaml_constructors
    assert load_yaml_with_py_eval(yaml_content="b: 010") == {"b": 8}


def chain_of_aliases(length, width):
    lines = [f"a{i + 1}: &a{i + 1} [{', '.join([f'*a{i}'] * width)}]" for i in range(length)]
    return "\n".join(["a0: &a0 1", *lines])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no parameters"),
        ("# nothing\n", "no parameters"),
        ("- a\n- b", "key: value"),
        ("a:\n  b: 1\n  c: 2\n  b: 3", 'line 4: .*duplicate key "b"'),
        ("a:\n- {b: 1, 'b': 1}", 'line 2: .*duplicate key "b"'),
        ("a: &x {b: 1}\nc: {<<: *x, d: 2, d: 3}", 'line 2: .*duplicate key "d"'),
        ("a: 1\ndirectory: “my runs”", "line 2: .*curly quotes"),
        ("a:\n\tb: 1", "line 2: .* tab"),
        ("a: 1\nb: [1, 2\nc: 3", "line 3: broken YAML .* line 2"),
        ("a: 1\n---\nb: 2", "line 2: broken YAML"),
        ("a: 1\nb: *c", "line 2: .*undefined alias"),
        ("a: 1\nb: !pyeval 2", "line 2: .*!pyeval"),
        ("a: 1\nb: !py_eval np.nope", "line 2: !py_eval failed with AttributeError"),
        ("a: 1\nb: !!float c", "line 2: .*ValueError"),
        ("a: 1\n[b]: 2", "line 2: a list or block cannot be a key"),
        ("a: 1\nb: \x01", "line 2: a control character"),
        ("a: {L:16}", "line 1: a.L:16 has no value"),
        ("a: {J: 0,5}", "line 1: a.5 has no value"),
        ("a: 1\nmax_hours: 1:30", "line 2: .*max_hours .*base 60"),
        ("a: {b: .nan}", "a.b: NaN"),
        (b"# \xe9\ndirectory: 'a # \xe9'", "line 2: .*UTF-8"),
        (b"\x89HDF\r\n\x1a\n", "--resume"),
        ("a: &x\n  b: *x", "its own anchor"),
        pytest.param("#" * (MAX_FILE_BYTES + 1), "larger than", id="large"),
        pytest.param("a: " + "[" * 600, "levels deep", id="deep"),
        pytest.param(chain_of_aliases(MAX_DEPTH + 1, 1), "levels deep", id="deep aliases"),
        pytest.param(chain_of_aliases(20, 10), "more than 250000 values", id="wide aliases"),
    ],
)
def test_bad_files_are_refused_by_name(content, message):
    with pytest.raises(InputError, match=rf"^é 0\.yml.*{message}"):
        read(content)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"paths": ["missing.yml"]}, "missing.yml: No such file"),
        ({"paths": ["."]}, "Is a directory"),
        ({"paths": []}, "at least one YAML file"),
        ({"paths": ["a.yml"], "merge": "both"}, "error, first, last"),
        ({"paths": ["a.yml"], "modules": ["missing_model.py"]}, "-i missing_model.py"),
        ({"paths": [], "overrides": [("a", "1"), ("a.b", "2")]}, "-o a.b: a is not a block"),
        ({"paths": [], "overrides": [("a..b", "1")]}, "single dots"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        read_parameters(**arguments)


def test_equal_values_merge_however_they_are_written():
    merged = read(
        "{cut: 1e-10, h: !py_eval np.arange(3), terms: [{c: !py_eval np.ones(2)}]}",
        "{cut: 1.e-10, h: [0, 1, 2], terms: [{c: !py_eval np.ones(2)}]}",
    )
    assert merged["cut"] == 1e-10
    assert np.array_equal(merged["h"], [0, 1, 2])


@pytest.mark.parametrize("other", ["!py_eval np.ones(3)", "!py_eval np.zeros(2)", "0", "{c: 1}"])
def test_a_conflict_names_the_key_and_both_files(other):
    with pytest.raises(InputError, match=r"a\.h is .* in é 0\.yml, but .* in é 1\.yml.*-m last"):
        read("a: {h: !py_eval np.zeros(3)}", f"a: {{h: {other}}}")


def test_modules_come_from_the_current_folder():
    Path("own_couplings.py").write_text("J = 0.25")
    Path("own_mistake.py").write_text("1 / 0")
    try:
        parameters = read(
            "a: !py_eval own_couplings.J", overrides=[("b", "2*own_couplings.J")], modules=["own_couplings"]
        )
    finally:
        sys.modules.pop("own_couplings", None)
    assert parameters == {"a": 0.25, "b": 0.5}
    with pytest.raises(InputError, match="-i own_mistake: .*ZeroDivisionError"):
        read("a: 1", modules=["own_mistake"])


def test_overrides_apply_in_order_and_make_blocks():
    overrides = [("a.b", "1"), ("a", "{'c': 2}"), ("a.b", "3"), ("empty.d.e", "4"), ("chi_list.10", "1e2")]
    assert read("empty:\nchi_list: {0: 8, 10: 16}", overrides=overrides) == {
        "a": {"b": 3, "c": 2},
        "empty": {"d": {"e": 4}},
        "chi_list": {0: 8, 10: 100},
    }


@pytest.mark.parametrize(
    "text", ["tangent", "pi/2", "3pi/4", "3π/4", "0.25*pi", "S+", "all", "open", "out.h5", "/a b/1.0.h5"]
)
def test_bare_words_are_text(text):
    assert override("a.b", text) == text


@pytest.mark.parametrize(
    ("key", "text", "meant"),
    [
        ("a", "np.pi/2", np.pi / 2),
        ("a", "1/4", 0.25),
        ("a", "list(range(2))", [0, 1]),
        ("a", "'true'", "true"),
        ("a", "false", False),
        ("a", "None", None),
        ("model_params.L", "010", 10),
        ("trunc_params.chi_max", "1e3", 1000),
        ("directory", "2024-10-15", "2024-10-15"),
        ("output_filename", "runs/np.h5", "runs/np.h5"),
        ("output_filename", "tenpy.h5", "tenpy.h5"),
        ("directory", "np.__name__", "numpy"),
        ("output_filename", '"out.h5"', "out.h5"),
    ],
)
def test_an_override_gets_the_value_that_was_meant(key, text, meant):
    assert repr(override(key, text)) == repr(meant)


@pytest.mark.parametrize(
    "text", ["np.nope", "2*np.pi/", "2np.pi", "scipy.nope(1)", "math.pi", "1/0", "[1, 2", ""]
)
def test_failing_expressions_are_refused(text):
    with pytest.raises(InputError, match=r"-o a\.b: "):
        override("a.b", text)


@pytest.mark.parametrize(
    ("key", "text"),
    [
        *(("a", text) for text in ("-1e-3", "-20.", "-pi/2", "-inf", ".inf", "-.inf", "true", "~")),
        *(("a", text) for text in ("[pi/2, pi]", "[-3pi/4, 1e-3]", "[[up], [down]]", "[open, open]")),
        *(("a", text) for text in ("{eta: 0.1}", "{l: all, b: [true, null]}", "[010, .inf]")),
        ("a", "!py_eval np.pi / 2"),
        ("a", "[[tenpy.simulations.measurement, m_entropy]]"),
        ("label", "S(q)"),
        ("output_filename", "out_{L}(1).h5"),
    ],
)
def test_what_a_file_takes_an_override_takes(key, text, monkeypatch):
    taken = []
    monkeypatch.setattr(
        cli, "_run", lambda args, *_: taken.append(read_parameters([], overrides=args.option))
    )
    assert cli.main(["-o", key, text, "--no-mpi"]) == cli.main(["--option", key, text, "job.yml"]) == 0
    assert repr(taken) == repr([dict(read(f"{key}: {text}"))] * 2)

from pathlib import Path

import pytest

from qos_app.settings import Settings, SettingsError, load_settings


def test_flags_beat_variables_which_beat_the_file(tmp_path):
    config = tmp_path / "qos.yaml"
    config.write_text("api_port: 1\nopenflow_port: 2\nmax_flows: 3\napi_token: 1234\n", "utf-16")
    environ = {"QOS_CONFIG": str(config), "QOS_API_PORT": "10", "QOS_OPENFLOW_PORT": "20"}
    settings = load_settings(environ, api_port=100, openflow_port=None)
    assert (settings.api_port, settings.openflow_port, settings.max_flows) == (100, 20, 3)
    assert settings.api_token.get_secret_value() == "1234"
    assert "1234" not in repr(settings)


@pytest.mark.parametrize(
    ("environ", "message"),
    [
        ({"QOS_API_PORT": "http"}, "QOS_API_PORT: .*integer"),
        ({"QOS_API_TOKN": "x"}, "did you mean QOS_API_TOKEN"),
        ({"QOS_API_HOST": "0.0.0.0"}, "without QOS_API_TOKEN"),
        ({"QOS_API_READ_TOKEN": "x"}, "protects nothing"),
        ({"QOS_API_TLS_CERT": __file__}, "half a TLS configuration"),
        ({"QOS_OPENFLOW_TLS_CA": __file__}, "half a TLS configuration"),
        ({"QOS_CONFIG": "absent.yaml"}, "absent.yaml: No such file"),
    ],
)
def test_a_bad_setting_is_named(environ, message):
    with pytest.raises(SettingsError, match=message):
        load_settings(environ)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("api_prot: 1", "did you mean api_port"),
        ("api_port=1", "name: value"),
        ("api_port: 1\napi_token: [secret", "line 2: not YAML$"),
    ],
)
def test_a_bad_file_is_named(tmp_path, text, message):
    (tmp_path / "qos.yaml").write_text(text)
    with pytest.raises(SettingsError, match=message):
        load_settings({}, config=tmp_path / "qos.yaml")


def test_other_tools_variables_are_left_alone():
    assert load_settings({"QOS_DATASETS": "data", "QOS_VENV": "venv"}).api_port == 8080


def test_the_manual_lists_every_setting():
    page = (Path(__file__).parents[1] / "docs/reference/settings.md").read_text()
    assert [name for name in Settings.model_fields if f"`QOS_{name.upper()}`" not in page] == []


def test_a_file_in_a_legacy_code_page_is_named_as_such(tmp_path):
    (path := tmp_path / "qos.yaml").write_bytes("topology: zürich.yaml".encode("cp1252"))
    with pytest.raises(SettingsError, match="save the file as UTF-8"):
        load_settings(config=path)


def test_a_bad_value_is_blamed_on_the_place_that_gave_it(tmp_path):
    (path := tmp_path / "qos.yaml").write_text("# ours\nlog_level: info\napi_port: eighty\n")
    with pytest.raises(SettingsError, match=r"qos\.yaml line 3: api_port: Input should be"):
        load_settings({}, config=path)
    with pytest.raises(SettingsError, match=r"^QOS_API_PORT: "):
        load_settings({"QOS_API_PORT": "0"}, config=path)


def test_algorithms_are_named_functions(tmp_path):
    named = {"mine": "/a,b/my file.py:path", "theirs": "package.module:Router.path"}
    text = ", ".join(f"{name}={where}" for name, where in named.items())
    assert load_settings({"QOS_ALGORITHMS": text}).algorithms == named
    config = tmp_path / "qos.yaml"
    config.write_text("algorithms:\n  mine: mine.py:path\n")
    assert load_settings({}, config=config).algorithms == {"mine": "mine.py:path"}
    for text, fault in [("mine.py:path", "write NAME="), ("auto=mine.py:path", "built-in")]:
        with pytest.raises(SettingsError, match=f"QOS_ALGORITHMS: .*{fault}"):
            load_settings({"QOS_ALGORITHMS": text})

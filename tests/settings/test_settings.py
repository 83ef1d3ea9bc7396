import pytest

from dicomseek import UsageError
from dicomseek.settings.loading import load_settings


def test_an_argument_beats_a_variable_which_beats_the_file(tmp_path, monkeypatch):
    file = tmp_path / "settings.toml"
    file.write_text('index = "file"\nshards = 2\nreplicas = 3\n')
    monkeypatch.setenv("DICOMSEEK_INDEX", "variable")
    monkeypatch.setenv("DICOMSEEK_SHARDS", "4")
    settings = load_settings(file, index="argument", shards=None)
    assert (settings.index, settings.shards, settings.replicas) == ("argument", 4, 3)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
def test_the_file_as_editors_save_it(tmp_path, encoding):
    file = tmp_path / "settings.toml"
    file.write_bytes('# für uns\r\ncase-sensitive = true\r\nindex = "ct"\r\n'.encode(encoding))
    settings = load_settings(file)
    assert (settings.index, settings.case_sensitive) == ("ct", True)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("shard = 2", "Did you mean shards"),
        ("shards = 0", "shards"),
        ("shards = ", "not TOML"),
        ('index = "A*"', "cannot name an index"),
        ('archive_timezone = "Mars/Olympus"', "no time zone"),
        ('fallback_charset = "utf-16"', "not a character set"),
    ],
)
def test_a_wrong_setting_is_named(tmp_path, content, message):
    (tmp_path / "settings.toml").write_text(content)
    with pytest.raises(UsageError, match=message):
        load_settings(tmp_path / "settings.toml")


def test_a_misspelt_variable_is_pointed_out(monkeypatch, caplog):
    monkeypatch.setenv("DICOMSEEK_ULR", "http://127.0.0.1:1")
    assert load_settings().url is None
    assert "Did you mean DICOMSEEK_URL" in caplog.text


def test_secrets_are_not_in_the_repr():
    assert "hunter2" not in repr(load_settings(password="hunter2", api_key="hunter2", url="http://a:hunter2@h"))

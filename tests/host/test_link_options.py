import pytest

from amplease.base.errors import InputError
from amplease.host.console.link_options import choose_link


@pytest.mark.parametrize(
    ("text", "where"),
    [
        ('[battery]\n[link]\nlisten = "0.0.0.0:6000"\nkey_file = "k"', "127.0.0.1:6000"),
        ('[LINK]\nListen = "127.0.0.1:6001"\nkey_file = "k"', "127.0.0.1:6001"),
        (
            '[link]\nbms = "127.0.0.2:6002"\nkey_file = "k"\n[[load]]\nprofile = "gone"',
            "127.0.0.2:6002",
        ),
        ('[battery]\n[link]\nkey_file = "k"', "127.0.0.1:5219"),
    ],
)
def test_either_nodes_config_gives_the_link(tmp_path, text, where):
    config = tmp_path / "node.toml"
    config.write_text(text, encoding="utf-16")
    link = choose_link(config, None, None)
    assert (str(link), link.key_file) == (where, tmp_path / "k")
    assert choose_link(config, None, tmp_path / "mine").key_file == tmp_path / "mine"


@pytest.mark.parametrize(
    ("text", "bms", "message"),
    [
        (None, "pi", "--bms: must look like"),
        (None, "bms.test:5219", "needs --key-file"),
        ("", "127.0.0.1:1", "give one of them"),
        ("", None, "is empty"),
        ("duration_s = 1", None, "is a scenario"),
        ("link = 3", None, "link: must be a table"),
        ('[link]\nbsm = "x"', None, "node.toml: link.bsm: unknown key; did you mean bms"),
    ],
)
def test_a_wrong_choice_is_named(tmp_path, text, bms, message):
    config = tmp_path / "node.toml"
    config.write_text(text or "")
    with pytest.raises(InputError, match=message):
        choose_link(None if text is None else config, bms, None)

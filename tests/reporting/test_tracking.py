import pytest

from muascc.errors import InputError
from muascc.reporting.tracker.tracking import choose_mode


@pytest.fixture(autouse=True)
def netrc(monkeypatch, tmp_path):
    for name in ("WANDB_API_KEY", "WANDB_IDENTITY_TOKEN_FILE", "WANDB_MODE", "WANDB_BASE_URL"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("NETRC", str(tmp_path / "netrc"))
    return tmp_path / "netrc"


def test_without_a_login_runs_are_offline_and_online_is_refused(netrc):
    netrc.write_text("machine example.org login user password made-up\n")

    assert choose_mode("auto") == "offline"
    with pytest.raises(InputError, match="wandb login"):
        choose_mode("online")


def test_a_login_goes_online_unless_told_otherwise(netrc, monkeypatch):
    netrc.write_text("machine api.wandb.ai login user password made-up\n")

    assert choose_mode("auto") == "online"
    assert choose_mode("offline") == "offline"
    monkeypatch.setenv("WANDB_MODE", "offline")
    assert choose_mode("auto") == "offline"

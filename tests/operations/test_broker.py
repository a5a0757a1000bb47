from kombu import Connection
from kombu.transport.sqlalchemy import Channel


def test_a_channel_that_ends_in_mid_transaction_gives_its_connection_back(settings, tmp_path, monkeypatch):
    settings.DATA_DIR = tmp_path
    monkeypatch.setattr(Channel, "_engines", {})
    with Connection(transport="worker.broker:Transport") as broker:
        session = broker.default_channel.session
        pool = session.connection().engine.pool
        assert pool.checkedout() == 1
    assert pool.checkedout() == 0

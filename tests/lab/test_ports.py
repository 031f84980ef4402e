import socket

import pytest

from fairlane.model.errors import FairlaneError
from fairlane_lab.live.namespaces import new_namespace, set_sysctl
from fairlane_lab.live.ports import is_listening, reserve


def test_the_lab_serves_on_loopback_only():
    with pytest.raises(FairlaneError, match="loopback only"):
        reserve("0.0.0.0:50051", "switch s1")


@pytest.mark.live
def test_a_waiting_client_is_never_given_its_servers_port():
    with new_namespace():
        set_sysctl("ipv4/ip_local_port_range", "50050 50053")
        with reserve("127.0.0.1:50052", "switch s2"):
            assert not any(is_listening("127.0.0.1:50052") for _ in range(100))
            with socket.create_server(("127.0.0.1", 50052)):
                assert is_listening("127.0.0.1:50052")
        assert any(is_listening("127.0.0.1:50050") for _ in range(100))  # unreserved, it connects to itself

import os

import pytest


def pytest_runtest_setup(item):
    if item.get_closest_marker("live") and os.geteuid() != 0:
        pytest.skip("needs root: run `make test-live`")

import pytest
from switch.features import CONFIG, Switch

from fairlane_switch.p4runtime.names import commit
from fairlane_switch.reference import have_bmv2, run_reference


@pytest.fixture
def embedded():
    switch = Switch.embedded()
    yield switch
    switch.control.close()


@pytest.fixture(scope="session")
def bmv2():
    if not have_bmv2():
        pytest.skip("BMv2 is not on PATH")
    with run_reference(CONFIG, cpu_port=255) as reference:
        yield reference


@pytest.fixture(params=["embedded", "bmv2"])
def switch(request):
    """Each switch in turn, so that BMv2 confirms what a test expects."""
    if request.param == "embedded":
        return request.getfixturevalue("embedded")
    reference = request.getfixturevalue("bmv2")
    reference.control.set_pipeline(commit(CONFIG))
    return Switch(reference.control, reference.exchange)

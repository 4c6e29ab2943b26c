from functools import partial

import pytest

from benchmarks.server import running_server


@pytest.fixture(scope="session")
def start_server():
    """`running_server`, with workers at full priority, since tests share the machine."""
    return partial(running_server, worker_niceness=0)


@pytest.fixture(scope="session")
def server(start_server):
    """One real server with the demo model, for all tests. Train under names of your own."""
    with start_server(demo=True) as running:
        yield running


@pytest.fixture
def name(request):
    """A model name that no other test uses."""
    return f"{request.function.__name__[5:45]}-{abs(hash(request.node.nodeid)):x}"

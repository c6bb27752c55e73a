import pytest

import simtell


@pytest.fixture
def client(embedded):
    with simtell.Client(embedded.url, token="") as client:
        yield client

import numpy as np
import pytest

from parladdr.kernels import lanes


@pytest.fixture(params=lanes.supported_vectors())
def vectors(request, monkeypatch):
    """Each kind that this processor has, in turn."""
    with monkeypatch.context() as patch:
        patch.setenv("PARLADDR_VECTORS", request.param)
        lanes.vector_bytes.cache_clear()
        assert lanes.vector_bytes() == lanes.VECTOR_BYTES[request.param]
        yield request.param
    lanes.vector_bytes.cache_clear()


@pytest.fixture(params=[np.float32, np.float64], ids=["single", "double"])
def precision(request, vectors):
    return request.param

import pytest

from otfs_lib._threads import one_thread


@pytest.fixture(autouse=True)
def single_threaded_blas(request):
    """The dense reference is many times slower with threads, when tests run side by side."""
    if "blas_threads" in request.node.name:
        yield
    else:
        with one_thread():
            yield

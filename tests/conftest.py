import pytest

# So that an assertion in a helper shows its values, as one in a test does.
pytest.register_assert_rewrite("tests.support")


@pytest.fixture(scope="module")
def client():
    """A worker in this process, which starts at once and sees what a test patches."""
    from distributed import Client

    quiet = {
        "dashboard_address": "127.0.0.1:0",
        "scheduler_kwargs": {"dashboard": False},
        "host": "127.0.0.1",
    }
    with Client(
        processes=False, protocol="tcp", n_workers=1, threads_per_worker=1, set_as_default=False, **quiet
    ) as client:
        yield client

"""What is sent to a cluster. It must arrive where pbux is missing or another, and say so."""

from collections.abc import Callable

Remote = Callable[[str | None, bytes | None], str | bytes]


def remote_call() -> Remote:
    """A function that needs no pbux to be unpickled, since a nested one is sent whole.

    It takes the version that is wanted and a pickled call, and gives the pickled answer. If the version is
    another, or without a call, it gives the version that it has, as text.
    """

    def call(wanted: str | None, pickled: bytes | None) -> str | bytes:
        import hashlib
        import pathlib
        import pickle

        import cloudpickle

        try:
            import pbux

            # Many commits share a version's number, so the code itself is compared.
            home, digest = pathlib.Path(pbux.__file__).parent, hashlib.sha256()
            for name in sorted(path.relative_to(home).as_posix() for path in home.rglob("*.py")):
                digest.update((home / name).read_bytes().replace(b"\r", b""))
            version = f"pbux {pbux.__version__} (code {digest.hexdigest()[:8]})"
        except ImportError as error:
            version = f"no pbux ({error})"
        if pickled is None or version != wanted:
            return version
        function, *arguments = pickle.loads(pickled)
        return cloudpickle.dumps(function(*arguments))

    return call


def own_version() -> str:
    return str(remote_call()(None, None))

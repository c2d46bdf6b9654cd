"""The R package and the Python package must come from one release, but for its last number."""

from otrinfer._version import __version__


def _release(version: str) -> list[int]:
    return [int(part) for part in version.split(".")[:2]]


def mismatch(r_version: str) -> str | None:
    """One line that says what to install, or None where the two can work together."""
    if _release(r_version) == _release(__version__):
        return None
    if _release(r_version) < _release(__version__):
        command = 'install.packages("r_bridge", repos = NULL, type = "source")'
        newer = __version__
    else:
        command = 'setup_python(source = ".")'
        newer = r_version
    return (
        f"otrinfer is {r_version} in R and {__version__} in Python. Run {command} in a clone of "
        f"{newer}, and restart R."
    )

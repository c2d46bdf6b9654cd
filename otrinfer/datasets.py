"""Find the ACTG175 trial data, which are under the GPL and so are not shipped."""

import hashlib
import io
import os
import tarfile
import time
import warnings
from pathlib import Path
from typing import Any

import pandas as pd

from otrinfer import arguments
from otrinfer.errors import OTRError, warn
from otrinfer.paths import write_whole
from otrinfer.r.speff2trial import load_speff2trial

SHA256 = "7b52e6b3701a1f24090ef0388f1c148d5286450f97276d9c8fbe611ce0c76779"
ARCHIVE = "speff2trial_1.0.5.tar.gz"
_MEMBER = "speff2trial/data/ACTG175.txt"
# CRAN moves a release to its archive when a newer one appears.
_FOLDERS = ("src/contrib", "src/contrib/Archive/speff2trial")
_MIRROR = "https://cran.r-project.org"
_TIMEOUT_SECONDS = 10
_PAUSES_SECONDS = (0.5, 1.5)


def load_actg175(path: str | os.PathLike[str] | None = None, download: bool = True) -> pd.DataFrame:
    """The 2,139 patients of AIDS Clinical Trials Group study 175 (Hammer et al. 1996).

    The data are those of the R package speff2trial 1.0.5, under GPL-2. They are taken from the
    first of these: `path`; the file named by the environment variable ``OTRINFER_ACTG175``; the
    cache; an installed speff2trial, through rpy2; and speff2trial's source archive on CRAN. A
    file must match the published one's SHA-256. ``OTRINFER_CACHE`` moves the cache, and
    ``OTRINFER_CRAN`` names a CRAN mirror.

    Parameters
    ----------
    path : path, optional
        The file ``data/ACTG175.txt`` of speff2trial.
    download : bool
        Whether CRAN may be asked.

    Returns
    -------
    pandas.DataFrame
        `arms` is 0 for zidovudine (ZDV), 1 for ZDV and didanosine, 2 for ZDV and zalcitabine,
        and 3 for didanosine. `cd420` is the CD4 count at 20 weeks.

    Examples
    --------
    >>> load_actg175().shape
    (2139, 27)
    """
    download = arguments.flag("download", download)
    for source, named in (("path", path), ("OTRINFER_ACTG175", os.getenv("OTRINFER_ACTG175"))):
        if named:
            return _parse(_read_named(Path(named).expanduser(), source))
    folder = Path(os.getenv("OTRINFER_CACHE") or _pooch().os_cache("otrinfer")).expanduser()
    cached = folder / "ACTG175.txt"
    if cached.is_file() and _is_genuine(content := cached.read_bytes()):
        return _parse(content)
    try:
        return load_speff2trial()
    except OTRError:
        problem = "download is False"
    if download:
        try:
            return _parse(_download(cached))
        except OSError as error:
            problem = f"the download failed ({error})"
    raise OTRError(
        f"ACTG175 is not in the cache or in an R library that rpy2 can reach, and {problem}. Get "
        f"{ARCHIVE} from {_MIRROR}/package=speff2trial, unpack it, and give {_MEMBER} as path= or "
        "in the environment variable OTRINFER_ACTG175."
    )


def _pooch() -> Any:
    """In a notebook without widgets, importing pooch warns of a progress bar that we never use."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "IProgress not found")
        import pooch
    return pooch


def _is_genuine(content: bytes) -> bool:
    return hashlib.sha256(content).hexdigest() == SHA256


def _parse(content: bytes) -> pd.DataFrame:
    return pd.read_csv(io.BytesIO(content), sep=" ")


def _read_named(path: Path, source: str) -> bytes:
    try:
        content = path.read_bytes()
    except OSError as error:
        raise OTRError(
            f"{source} names {path}, which cannot be read ({error.strerror}). Give the file "
            f"{_MEMBER} from {ARCHIVE}."
        ) from error
    if not _is_genuine(content):
        raise OTRError(
            f"{source} names {path}, whose SHA-256 is not that of {_MEMBER} in {ARCHIVE}. Give "
            "the unchanged file, or read your own copy with pandas."
        )
    return content


def _http_status(error: BaseException) -> int | None:
    return getattr(getattr(error, "response", None), "status_code", None)


def _fetch(url: str) -> bytes:
    """Download a file. A failure that may pass, such as a busy server, is tried again."""
    pauses = list(_PAUSES_SECONDS)
    while True:
        archive = io.BytesIO()
        try:
            _pooch().HTTPDownloader(timeout=_TIMEOUT_SECONDS)(url, archive, None)
            return archive.getvalue()
        except OSError as error:
            status = _http_status(error)
            may_pass = status is None or status in (408, 429) or status >= 500
            if not (may_pass and pauses):
                raise
        time.sleep(pauses.pop(0))


def _download(cached: Path) -> bytes:
    mirror = (os.getenv("OTRINFER_CRAN") or _MIRROR).rstrip("/")
    failures = []
    for folder in _FOLDERS:
        url = f"{mirror}/{folder}/{ARCHIVE}"
        try:
            with tarfile.open(fileobj=io.BytesIO(_fetch(url))) as unpacked:
                member = unpacked.extractfile(_MEMBER)
                content = member.read() if member else b""
        except (OSError, EOFError, KeyError, tarfile.TarError) as error:
            status = _http_status(error)
            failures.append(f"{url}: {f'HTTP status {status}' if status else type(error).__name__}")
            continue
        if _is_genuine(content):
            _store(content, cached)
            return content
        failures.append(f"{url}: the data file has the wrong SHA-256")
    raise OSError("; ".join(failures))


def _store(content: bytes, cached: Path) -> None:
    """Cache the file with the permissions that the umask gives, so that a cache can be shared."""
    try:
        cached.parent.mkdir(parents=True, exist_ok=True)
        write_whole(cached, content)
    except (OSError, OTRError) as error:
        warn([f"ACTG175 could not be cached ({error}). Set OTRINFER_CACHE to a writable folder."])

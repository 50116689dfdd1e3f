"""Downloading files from the Kenneth R. French Data Library."""

import http.client
import io
import re
import urllib.error
import urllib.request
import zipfile
from pathlib import Path

import platformdirs

from bayes_cmar.core.files import PathLike, atomic
from bayes_cmar.data import limits
from bayes_cmar.errors import DataError, SpecificationError

LIBRARY_URL = "https://mba.tuck.dartmouth.edu/pages/faculty/ken.french/ftp"
TIMEOUT_SECONDS = 60


def fetch_french(
    name: str, *, cache_dir: PathLike | None = None, refresh: bool = False, base_url: str = LIBRARY_URL
) -> Path:
    """Download one of Kenneth French's files, unless it is cached, and return its path for `read`.

    Parameters
    ----------
    name : str
        The file's name in the library, with or without "_CSV.zip": "25_Portfolios_BEME_OP_5x5_daily".
    cache_dir : path, optional
        Where to keep it. The default is the user's cache folder.
    refresh : bool
        Download it again. The library revises past returns, so results can change.
    base_url : str
        The library's address, or a mirror's.

    Returns
    -------
    pathlib.Path
        The zip file as published. A failed download leaves the cache as it was.
    """
    stem = re.sub(r"(_csv)?(\.zip|\.csv)?$", "", name, flags=re.IGNORECASE)
    if not re.fullmatch(r"\w[\w-]*", stem, re.ASCII):
        raise SpecificationError(f"{name!r} is not a name from the library, such as '25_Portfolios_5x5'.")
    folder = platformdirs.user_cache_path("bayes-cmar") / "french" if cache_dir is None else Path(cache_dir)
    path = folder.expanduser() / f"{stem}_CSV.zip"
    if refresh or not zipfile.is_zipfile(path):
        _store(_download(f"{base_url.rstrip('/')}/{path.name}"), path)
    return path


def _download(url: str) -> bytes:
    if not url.startswith(("https://", "http://")):
        raise SpecificationError(f"base_url must start with https:// or http://, but gives {url!r}.")
    try:
        with urllib.request.urlopen(url, timeout=TIMEOUT_SECONDS) as response:
            promised = response.length or 0
            limits.check_bytes(promised, url)
            content: bytes = response.read(limits.MAX_FILE_BYTES + 1)
    except urllib.error.HTTPError as error:
        error.close()
        advice = " Check the name against the library's links." if error.code == 404 else ""
        raise DataError(f"{url} answered {error.code} {error.reason}.{advice}") from error
    except (OSError, http.client.HTTPException) as error:
        raise DataError(f"{url} could not be downloaded ({error}). Get it in a browser and read that.") from error
    limits.check_bytes(len(content), url)
    if len(content) < promised or not zipfile.is_zipfile(io.BytesIO(content)):
        raise DataError(f"{url} did not give a whole zip file. Check the name, and try again.")
    return content


def _store(content: bytes, path: Path) -> None:
    try:
        with atomic(path, overwrite=True) as temporary:
            temporary.write_bytes(content)
    except OSError as error:
        raise DataError(f"{path} cannot be written: {error.strerror}. Choose another cache_dir.") from error

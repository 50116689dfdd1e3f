"""Downloading files from the Kenneth R. French Data Library."""

import http.client
import io
import re
import threading
import urllib.error
import urllib.request
import zipfile
from concurrent.futures import Future, wait
from contextlib import suppress
from pathlib import Path

import platformdirs

from bayes_cmar.data import limits
from bayes_cmar.errors import DataError, SpecificationError
from bayes_cmar.support.files import PathLike, as_path, atomic

LIBRARY_URL = "https://mba.tuck.dartmouth.edu/pages/faculty/ken.french/ftp"
TIMEOUT_SECONDS = 60
DEADLINE_SECONDS = 300
_PAUSES_SECONDS = (1, 2, 4)
_BUSY = (429, 500, 502, 503, 504)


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
    refresh : bool, default False
        Download it again. The library revises past returns, so results can change.
    base_url : str, optional
        The address of a mirror. The default is the library's own.

    Returns
    -------
    pathlib.Path
        The zip file as published. A damaged copy in the cache is discarded, and a sound one outlasts a failed
        download. A busy server is asked four times, and the whole download may take five minutes.
    """
    stem = re.sub(r"(_csv)?(\.zip|\.csv)?$", "", name, flags=re.IGNORECASE)
    if not re.fullmatch(r"\w[\w-]*", stem, re.ASCII):
        raise SpecificationError(f"{name!r} is not a name from the library, such as '25_Portfolios_5x5'.")
    folder = platformdirs.user_cache_path("bayes-cmar") / "french" if cache_dir is None else cache_dir
    path = as_path(folder) / f"{stem}_CSV.zip"
    cached = path.is_file() and _is_sound(path, str(path))
    if not cached:
        with suppress(OSError):  # Storing its replacement will name the cause.
            path.unlink()
    if refresh or not cached:
        _store(_download(f"{base_url.rstrip('/')}/{path.name}"), path)
    return path


def _is_sound(file: Path | io.BytesIO, name: str) -> bool:
    """Whether `file` is a zip file whose every member matches its checksum."""
    try:
        with zipfile.ZipFile(file) as archive:
            limits.check_bytes(sum(member.file_size for member in archive.infolist()), name, unzipped=True)
            return bool(archive.infolist()) and archive.testzip() is None
    except DataError:
        raise
    except Exception:  # Each method of compression has errors of its own.
        return False


def _download(url: str) -> bytes:
    if not url.startswith(("https://", "http://")):
        raise SpecificationError(f"base_url must start with https:// or http://, but gives {url!r}.")
    outcome: Future[bytes] = Future()
    abandoned = threading.Event()

    def work() -> None:
        try:
            outcome.set_result(_with_retries(url, abandoned))
        except Exception as error:
            outcome.set_exception(error)

    # A socket's timeout starts again with each byte, even of a header, so only another thread can keep a deadline.
    threading.Thread(target=work, daemon=True).start()
    try:
        if not wait([outcome], DEADLINE_SECONDS).done:
            raise DataError(f"{url} did not arrive in {DEADLINE_SECONDS} seconds. Get it in a browser and read that.")
        return outcome.result()
    finally:
        abandoned.set()


def _with_retries(url: str, abandoned: threading.Event) -> bytes:
    pauses = list(_PAUSES_SECONDS)
    while True:
        try:
            return _get(url, abandoned)
        except urllib.error.HTTPError as error:
            error.close()
            answer = f"{url} answered {error.code} {error.reason}."
            if error.code not in _BUSY:
                advice = " Check the name against the library's links." if error.code == 404 else ""
                raise DataError(answer + advice) from error
            asked = error.headers.get("Retry-After", "")
            least = int(asked) if asked.isdecimal() else 0
            if not pauses or least > TIMEOUT_SECONDS or abandoned.wait(max(pauses.pop(0), least)):
                raise DataError(f"{answer} Try again later.") from error
        except (OSError, http.client.HTTPException) as error:
            raise DataError(f"{url} could not be downloaded ({error}). Get it in a browser and read that.") from error


def _get(url: str, abandoned: threading.Event) -> bytes:
    content = io.BytesIO()
    with urllib.request.urlopen(url, timeout=TIMEOUT_SECONDS) as response:
        promised = response.length or 0
        limits.check_bytes(promised, url)
        while not abandoned.is_set() and content.write(response.read1(2**16)):
            limits.check_bytes(content.tell(), url)
    if content.tell() < promised or not _is_sound(content, url):
        raise DataError(f"{url} did not give a whole zip file. Check the name, and try again.")
    return content.getvalue()


def _store(content: bytes, path: Path) -> None:
    try:
        with atomic(path, overwrite=True) as temporary:
            temporary.write_bytes(content)
    except OSError as error:
        raise DataError(f"{path} cannot be written: {error.strerror}. Choose another cache_dir.") from error

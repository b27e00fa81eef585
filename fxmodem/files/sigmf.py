"""SigMF metadata: where a recording's samples lie, and the description of one that we write."""

import hashlib
import json
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fxmodem import __version__
from fxmodem.files.text import open_binary, read_text
from fxmodem.models.errors import InputError

_MOST_METADATA_CHARACTERS = 64 << 20
_DATATYPE = re.compile(r"([rc])(?:([iu])8(?:_[lb]e)?|([iu]16|[iu]32|f32|f64)_([lb])e)")


class Layout(NamedTuple):
    data: Path
    dtype: np.dtype[Any]
    is_complex: bool
    spans: list[tuple[int, int]]
    """Stretches of samples, as (byte offset, count)."""
    sample_rate: float | None


def read_layout(path: Path) -> Layout:
    """Check the recording that `path`, either of its two files, belongs to."""
    meta = path.with_suffix(".sigmf-meta")
    try:
        document = json.loads(read_text(meta, _MOST_METADATA_CHARACTERS))
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"{meta}: is not valid JSON ({error}). Mend it.") from None

    def value(section: Any, key: str, kind: Any, default: Any) -> Any:
        if not isinstance(section, dict):
            raise InputError(f"{meta}: is not SigMF metadata; it needs a `global` object and a list of `captures`.")
        found = section.get(key, default)
        if found is not default and (not isinstance(found, kind) or (isinstance(found, int) and found < 0)):
            raise InputError(f"{meta}: {key} is {found!r:.60}, which SigMF does not allow. Mend it.")
        return found

    info = value(document, "global", dict, None)
    datatype = _DATATYPE.fullmatch(value(info, "core:datatype", str, ""))
    if not datatype:
        raise InputError(
            f"{meta}: core:datatype is {info.get('core:datatype')!r:.60}. Give one such as cf32_le or ci16_le."
        )
    if (channels := value(info, "core:num_channels", int, 1)) != 1:
        raise InputError(
            f"{meta}: core:num_channels is {channels}, and only one is read. Save the channel you want alone."
        )
    is_complex, number = datatype[1] == "c", datatype[3] or f"{datatype[2]}8"
    dtype = np.dtype(f"{'>' if datatype[4] == 'b' else '<'}{number[0]}{int(number[1:]) // 8}")
    dataset = value(info, "core:dataset", str, "")
    if dataset and (Path(dataset).name != dataset or not dataset.isprintable() or dataset == ".."):
        raise InputError(f"{meta}: core:dataset is {dataset!r:.60}. Give the name of a file beside the metadata.")
    data = meta.with_name(dataset) if dataset else meta.with_suffix(".sigmf-data")

    with open_binary(data) as file:
        end = file.seek(0, 2) - value(info, "core:trailing_bytes", int, 0)
        sample_bytes, offset, position, spans = dtype.itemsize * (1 + is_complex), 0, 0, []
        for capture in value(document, "captures", list, []):
            if header_bytes := value(capture, "core:header_bytes", int, 0):
                start = value(capture, "core:sample_start", int, 0)
                if start < position:
                    raise InputError(f"{meta}: the captures are not in the order of core:sample_start. Sort them.")
                spans.append((offset, start - position))
                offset, position = offset + (start - position) * sample_bytes + header_bytes, start
        if end < offset or (end - offset) % sample_bytes:
            raise InputError(f"{data}: ends part way through a {datatype[0]} sample or a header. It is truncated.")
        spans.append((offset, (end - offset) // sample_bytes))
        file.seek(0)
        checksum = value(info, "core:sha512", str, "")
        if checksum and hashlib.file_digest(file, "sha512").hexdigest() != checksum.lower():  # type: ignore[call-overload]
            raise InputError(
                f"{data}: does not match core:sha512, so it is truncated or changed. "
                f"Fetch it again, or remove that key from {meta.name}."
            )
    return Layout(data, dtype, is_complex, spans, value(info, "core:sample_rate", int | float, None))


def describe(datatype: str, description: str, checksum: str, sample_rate: float | None) -> str:
    """The text of a metadata file."""
    from sigmf import SigMFFile

    info: dict[str, Any] = {
        "core:datatype": datatype,
        "core:description": description,
        "core:sha512": checksum,
    }
    info["core:recorder"] = f"fxmodem {__version__}"
    if sample_rate:
        info["core:sample_rate"] = sample_rate
    recording = SigMFFile(global_info=info)
    recording.add_capture(0)
    return f"{recording.dumps()}\n"

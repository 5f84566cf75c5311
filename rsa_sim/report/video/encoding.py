"""Writing pictures as an MP4, a WebM or a GIF."""

import io
from collections.abc import Iterable
from contextlib import closing
from itertools import chain
from pathlib import Path
from tempfile import TemporaryDirectory

from PIL import Image

from rsa_sim.errors import RsaError
from rsa_sim.files.output import write_whole

# A picture, and whether the video pauses on it.
Shot = tuple[Image.Image, bool]

_PAUSE_SECONDS = 1.2
_FASTEST = 50.0  # Frames a second. Browsers slow down a faster GIF.
_CODECS = {
    ".mp4": ("libx264", "-crf 20 -preset veryfast -movflags +faststart"),
    ".webm": ("libvpx-vp9", "-crf 28 -b:v 0 -deadline realtime -cpu-used 6"),
}


def write_shots(shots: Iterable[Shot], frames_per_second: float, path: str) -> None:
    """The path's suffix names the format. The pictures have one size, with even sides."""
    rate = min(max(frames_per_second, 1.0), _FASTEST)
    suffix = Path(path).suffix.lower()
    try:
        data = _film(shots, rate, suffix) if suffix in _CODECS else _gif(shots, rate)
    except (OSError, RuntimeError) as error:
        raise RsaError(f"cannot write {path}: {error}") from None
    write_whole(path, data)


def _gif(shots: Iterable[Shot], rate: float) -> bytes:
    pictures = []
    times = []
    for picture, is_pause in shots:
        pictures.append(picture.quantize(128, Image.Quantize.FASTOCTREE, dither=Image.Dither.NONE))
        times.append(round(1000 * (_PAUSE_SECONDS if is_pause else 1 / rate)))
    file = io.BytesIO()
    pictures[0].save(file, "GIF", save_all=True, append_images=pictures[1:], duration=times, loop=0)
    return file.getvalue()


def _film(shots: Iterable[Shot], rate: float, suffix: str) -> bytes:
    from imageio_ffmpeg import count_frames_and_secs, write_frames

    codec, options = _CODECS[suffix]
    shots = iter(shots)
    first = next(shots)
    count = 0
    with TemporaryDirectory() as folder:
        draft = str(Path(folder, "video" + suffix))
        writer = write_frames(
            draft,
            first[0].size,
            fps=rate,
            codec=codec,
            quality=None,
            macro_block_size=2,
            ffmpeg_log_level="error",
            output_params=options.split(),
        )
        with closing(writer):
            next(writer)
            for picture, is_pause in chain([first], shots):
                for _ in range(round(_PAUSE_SECONDS * rate) if is_pause else 1):
                    writer.send(picture.tobytes())
                    count += 1
        # The library ignores ffmpeg's exit status, so a full disk would go unnoticed.
        if count_frames_and_secs(draft)[0] != count:
            raise OSError("ffmpeg did not encode every frame")
        return Path(draft).read_bytes()

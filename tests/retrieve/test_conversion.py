"""Every sample file of pydicom, converted and cut into frames, against pydicom's own reading."""

import io
import os
import signal

import psutil
import pytest
from pydicom.uid import UID

from dicomseek.retrieve import conversion
from dicomseek.retrieve.decoders import Decoders
from dicomseek.retrieve.errors import NotConvertible, Unavailable
from dicomseek.retrieve.frames import Frames
from dicomseek.retrieve.held import Held
from dicomseek.retrieve.instance_file import InstanceFile
from dicomseek.retrieve.views import View
from dicomseek.sources.interface import Entry, Opened
from tests import samples
from tests.factory import EXPLICIT, IMPLICIT, file_bytes
from tests.images import image, read

pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.fixture(scope="module")
def decoders():
    yield (made := Decoders())
    made.close()


def opened(data, uids=("2.25.1", "2.25.1.1", "2.25.1.1.1")):
    held = Held(uids, "1.2.3", "", 1, False, (), {})
    return InstanceFile(held, Entry("", ""), Opened(io.BytesIO(data), len(data)), 0, is_unchanged=False)


def values(dataset):
    about_pixels = ("PixelData", "PhotometricInterpretation", "PlanarConfiguration", "LossyImageCompression")
    public = (one for one in dataset.iterall() if one.tag.element and not one.is_private and one.VR != "SQ")
    return [(one.tag, one.value) for one in public if one.keyword not in about_pixels and one.VR != "OW"]


@pytest.mark.slow
def test_every_sample(decoders):
    compared, refused = 0, set()
    for path, uids in samples.instances().items():
        stored = read(path)
        try:
            file = opened(path.read_bytes(), uids)
            converted = [read(b"".join(conversion.part_10(file, one, decoders))) for one in (EXPLICIT, IMPLICIT)]
        except (Unavailable, NotConvertible):
            refused.add(path.name)
            continue
        if path.name not in ("badVR.dcm", "bad_sequence.dcm"):
            assert values(converted[0]) == values(stored), path.name
        if "PixelData" in stored and path.name != "badVR.dcm":
            stored.file_meta.TransferSyntaxUID = UID(file.syntax)
            assert all((one.pixel_array == stored.pixel_array).all() for one in converted), path.name
            frames = Frames.of(file)
            assert decoders.drawn(frames, frames.count, View(size=(16, 16))), path.name
            compared += 1
    assert compared > 150
    of_12_bits = {"JPEG-lossy.dcm", "JPGExtended.dcm"}
    cut_off = {"MR_truncated.dcm", "rtplan_truncated.dcm", "emri_small_jpeg_2k_lossless_too_short.dcm"}
    assert refused == {*of_12_bits, *cut_off, "JPEG2000-embedded-sequence-delimiter.dcm"}


def test_a_decoder_that_dies_is_replaced():
    frames, before = Frames.of(opened(file_bytes(image()))), set(psutil.Process().children())
    first = (fresh := Decoders()).drawn(frames, 1, View())
    started = set(psutil.Process().children()) - before
    workers = [process for process in started if "spawn_main" in " ".join(process.cmdline())]
    assert first and workers
    for worker in workers:
        os.kill(worker.pid, signal.SIGKILL)
    assert fresh.drawn(frames, 1, View()) == first
    fresh.close()


def test_a_file_that_lies_about_its_syntax_is_sent_in_its_true_one(decoders):
    file = opened(file_bytes(image(), IMPLICIT, declared=EXPLICIT))
    sent = read(b"".join(conversion.part_10(file, file.syntax, decoders)))
    assert sent.file_meta.TransferSyntaxUID == IMPLICIT and sent.PixelData == image()["PixelData"][1]

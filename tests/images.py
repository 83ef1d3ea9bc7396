"""Files with pixel data: made-up ones, and pydicom's samples under UIDs of our own."""

import io

import numpy
import pydicom
from pydicom.data import get_testdata_file

from tests.factory import instance, write

GREY = {"SamplesPerPixel": 1, "PhotometricInterpretation": "MONOCHROME2", "PixelRepresentation": 0}
WORDS = {"BitsAllocated": 16, "BitsStored": 16, "HighBit": 15}


def image(study=1, series=1, number=1, /, side=8, **attributes):
    pixels = numpy.random.default_rng([study, series, number]).integers(0, 4096, side * side, "<u2")
    usual = GREY | WORDS | {"Rows": side, "Columns": side, "PixelData": ("OW", pixels.tobytes())}
    numbers = {"SeriesNumber": str(series), "InstanceNumber": str(number)}
    return instance(study, series, number, **usual | numbers | attributes)


def series_of(folder, study, series, count, **attributes):
    return [
        write(folder / f"{study}-{series}-{number}", image(study, series, number, **attributes))
        for number in range(1, count + 1)
    ]


def sample(name, folder, study, series=1, number=1):
    dataset, ours = read(get_testdata_file(name)), instance(study, series, number)
    for keyword in ("PatientID", "StudyInstanceUID", "SeriesInstanceUID", "SOPInstanceUID"):
        setattr(dataset, keyword, ours[keyword])
    dataset.file_meta.MediaStorageSOPInstanceUID, dataset.InstanceNumber = dataset.SOPInstanceUID, number
    dataset.SeriesNumber = series
    folder.mkdir(parents=True, exist_ok=True)
    dataset.save_as(path := folder / f"{study}-{series}-{number}")
    return path


def read(source):
    return pydicom.dcmread(io.BytesIO(source) if isinstance(source, bytes) else source, force=True)


def pixels_by_uid(sources):
    datasets = [one if isinstance(one, pydicom.Dataset) else read(one) for one in sources]
    return {one.SOPInstanceUID: one.pixel_array.tolist() for one in datasets}

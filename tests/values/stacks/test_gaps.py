"""The rules of SliceGaps, without an engine."""

from random import Random

import pytest

from dicomseek import matches
from dicomseek.indexer.documents.geometry import decoded_slices
from dicomseek.indexer.documents.instance import document_of
from dicomseek.values.codecs.datasets import to_header
from dicomseek.values.stacks import layout
from dicomseek.values.stacks.gaps import slice_gaps
from dicomseek.values.stacks.slices import Slice, slices_of
from tests.factory import dataset, instance
from tests.stacks import AXIAL, CORONAL, SAGITTAL, enhanced, random_series, stack, turned

WHOLE = [0, 5, 10, 15, 20]
HOLED = [0, 5, 15, 20, 25]
SEGMENTATION = "1.2.840.10008.5.1.4.1.1.66.4"
CASES = {
    "whole": (0, stack(WHOLE)),
    "slices are counted, not holes": (3, stack([0, 2, 4, 10, 12, 14, 18, 20])),
    "three slices": (1, stack([0, 5, 15])),
    "more double steps than single ones": (2, stack([0, 5, 15, 25])),
    "every other slice for a while": (3, stack([0, 1, 2, 4, 6, 8, 9, 10, 11])),
    "a long hole in a rounded stack": (60, stack([n * 0.625 for n in (*range(20), *range(80, 100))], decimals=1)),
    "rounded": (0, stack([n * 0.625 for n in range(30)], turned(20, 10), decimals=1)),
    "oblique": (1, stack(HOLED, turned(33, 12))),
    "tilted gantry": (1, stack(HOLED, turned(25), along=(0, 0, 1))),
    "rounded cosines": (1, stack([0, 10, 25], turned(20)) + stack([5, 15], turned(20.01))),
    "thin slices far apart": (0, stack(WHOLE, SliceThickness="1", SpacingBetweenSlices="1")),
    "two echoes": (0, stack(WHOLE, EchoTime="5") + stack(WHOLE, EchoTime="9")),
    "one echo lacks a slice": (1, stack(WHOLE, EchoTime="5") + stack([0, 5, 15, 20], EchoTime="9")),
    "one echo lacks the last": (1, stack(WHOLE, EchoTime="5") + stack(WHOLE[:-1], EchoTime="9")),
    "one echo lacks most": (4, stack(WHOLE, EchoTime="5") + stack([10], EchoTime="9")),
    "both echoes lack one": (2, stack(HOLED, EchoTime="5") + stack(HOLED, EchoTime="9")),
    "phase lacks most": (3, stack(WHOLE, ImageType="ORIGINAL\\M") + stack([0, 5], ImageType="ORIGINAL\\P")),
    "b-values": (0, stack(WHOLE, DiffusionBValue=0.0) + stack(WHOLE * 3, DiffusionBValue=800.0)),
    "time points that are not named": (1, stack(WHOLE * 3 + WHOLE[1:])),
    "a slice sent twice": (0, stack([*WHOLE, 10])),
    "a derived image among them": (0, stack(WHOLE, EchoTime="5") + stack([10], ImageType="DERIVED\\SECONDARY")),
    "a localizer across": (0, stack(WHOLE) + stack([0], CORONAL)),
    "a localizer in line": (0, stack(WHOLE) + stack([100], ImageType="ORIGINAL\\PRIMARY\\LOCALIZER")),
    "a localizer of another size": (0, stack(WHOLE, Rows=512) + stack([100], Rows=256)),
    "a stack with two localizers": (1, stack(HOLED) + stack([0], CORONAL) + stack([0], SAGITTAL)),
    "discs of a spine": (1, stack(WHOLE, turned(5)) + stack(HOLED, turned(8)) + stack(WHOLE, turned(-20))),
    "parallel discs": (0, stack(WHOLE) + stack([50, 55, 60], corner=(-120, -80, 31))),
    "parallel slabs off the grid": (0, stack([*WHOLE, 42, 47, 52])),
    "numbered stacks": (0, stack(WHOLE, StackID="1") + stack([50, 55, 60], StackID="2")),
    "side by side": (1, stack(WHOLE) + stack(HOLED, corner=(40, -95.5, 33))),
    "the spacing doubles": (0, stack([0, 2.5, 5, 7.5, 10, 15, 20, 25])),
    "a gap in each spacing": (2, stack([0, 1, 2, 3, 5, 6, 11, 16, 21, 31])),
    "fine in the middle": (0, stack([0, 5, 10, 15, 16, 17, 18, 23, 28, 33])),
    "the thickness changes": (0, stack([0, 2, 4], SliceThickness="2") + stack([8, 12], SliceThickness="4")),
    "a gap where it changes": (1, stack([0, 2, 4], SliceThickness="2") + stack([12, 16, 20], SliceThickness="4")),
    "the stated spacing does not change": (3, stack([0, 1, 2, 3, 5, 7, 9], SpacingBetweenSlices="1")),
    "frames": (1, [enhanced(stack(HOLED))]),
    "frames at several angles": (1, [enhanced(stack(HOLED) + stack(WHOLE, turned(15)))]),
    "a concatenation": (0, [enhanced(stack([0, 10, 20])), enhanced(stack([5, 15]))]),
    "two slices": (None, stack([0, 5])),
    "cine": (None, stack([0] * 9)),
    "irregular": (None, stack([0, 1, 8, 21, 40])),
    "radial": (None, [image for angle in range(0, 180, 10) for image in stack([0], turned(angle))]),
    "three planes": (None, [image for plane in (AXIAL, CORONAL, SAGITTAL) for image in stack([0, 10, 30], plane)]),
    "mosaics that follow the head": (None, stack([0, 1, 3], ImageType="ORIGINAL\\PRIMARY\\M\\MOSAIC")),
    "a segmentation": (None, [enhanced(stack(HOLED)) | {"SOPClassUID": SEGMENTATION}]),
    "no geometry": (None, [{}, {}, {}]),
    "no plane": (None, stack(HOLED, (1, 0, 0, 1, 0, 0), along=(0, 0, 1))),
    "an absurd position": (0, stack(WHOLE) + stack([0], ImagePositionPatient="0\\0\\1e300")),
    "too few numbers": (0, stack(WHOLE) + stack([0], ImagePositionPatient="0\\40")),
}


def slices_in(images):
    """Their slices. Those that the indexer takes from a fragment must be the same."""
    slices = []
    for image in images:
        header = to_header(dataset(instance(**image)))
        assert decoded_slices([document_of(header).slices]) == slices_of(header)
        slices += slices_of(header)
    return slices


@pytest.mark.parametrize("name", CASES)
def test_the_rules(name):
    expected, images = CASES[name]
    assert slice_gaps(layout.layout_of(slices_in(images))) == expected


def test_groups_that_are_no_sequences_are_passed_over():
    header = to_header(dataset(instance(**enhanced(stack(HOLED)))))
    header["52009230"][1][0]["00209111"] = ["LO", "no sequence"]
    assert slice_gaps(layout.layout_of(decoded_slices([document_of(header).slices]))) == 1


def test_one_dataset_is_judged_by_its_own_frames():
    assert matches("SliceGaps=1", dataset(instance(**enhanced(stack(HOLED)))))
    assert not matches("SliceGaps>=0", dataset(instance(**stack([0])[0])))


@pytest.mark.parametrize("seed", range(60))
def test_random_series_in_any_batches_give_the_plain_count(seed):
    random = Random(seed)
    images, expected = random_series(random)
    slices = slices_in([enhanced(images)])
    parts = [layout.packed(layout.layout_of(slices[start::7])) for start in range(7)]
    while len(parts) > 1:
        random.shuffle(parts)
        parts[:2] = [layout.merged(parts[:2])]
    assert parts == [layout.packed(layout.layout_of(slices))]
    assert slice_gaps(layout.unpacked(*parts)) == expected


def packed_row(numbers):
    slices = [Slice((100_000, 0, 0, 0, 100_000, 0), "", number, (0, 0, number * 625, 0, 0)) for number in numbers]
    return layout.packed(layout.layout_of(slices))


def test_fifty_thousand_slices_take_little_room():
    packed = packed_row([*range(30_000), *range(30_002, 50_000)])
    assert len(packed) < 2000
    assert slice_gaps(layout.unpacked(packed)) == 2


def test_a_layout_past_the_limit_stays_unknown(monkeypatch):
    monkeypatch.setattr(layout, "MOST_SPOTS", 10)
    assert layout.merged([packed_row(range(6)), packed_row(range(6, 11))]) is None
    assert layout.merged([packed_row(range(11)), packed_row(range(3))]) is None

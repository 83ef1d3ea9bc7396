"""Made-up stacks of slices, and a plain count of what they lack."""

import math
from itertools import product

AXIAL = (1, 0, 0, 0, 1, 0)
CORONAL = (1, 0, 0, 0, 0, -1)
SAGITTAL = (0, 1, 0, 0, 0, -1)
_MACROS = {
    "ImagePositionPatient": "PlanePositionSequence",
    "ImageOrientationPatient": "PlaneOrientationSequence",
    "SliceThickness": "PixelMeasuresSequence",
    "EchoTime": "MREchoSequence",
    "TemporalPositionIdentifier": "FrameContentSequence",
}


def turned(pitch, yaw=0):
    """An axial orientation, turned by these degrees."""
    pitch = math.radians(pitch)
    yaw = math.radians(yaw)
    row = (math.cos(yaw), math.sin(yaw), 0)
    return (*row, -math.sin(yaw) * math.cos(pitch), math.cos(yaw) * math.cos(pitch), math.sin(pitch))


def stack(offsets, orientation=AXIAL, along=None, corner=(-120, -95.5, 31), decimals=4, **attributes):
    """The attributes of an image at each offset from the corner, along the normal or another direction."""
    row = orientation[:3]
    column = orientation[3:]
    along = along or [row[a] * column[b] - row[b] * column[a] for a, b in ((1, 2), (2, 0), (0, 1))]
    images = []
    for offset in offsets:
        position = [f"{start + offset * part:.{decimals}f}" for start, part in zip(corner, along, strict=True)]
        cosines = [f"{cosine:.6f}" for cosine in orientation]
        geometry = {"ImagePositionPatient": "\\".join(position), "ImageOrientationPatient": "\\".join(cosines)}
        images.append(geometry | attributes)
    return images


def enhanced(images):
    """The attributes of one object with these images as its frames. What they agree on is in the shared groups."""
    shared = {}
    frames = [{} for _ in images]
    for keyword, macro in _MACROS.items():
        values = [image.get(keyword) for image in images]
        if len(set(values)) > 1:
            for frame, value in zip(frames, values, strict=True):
                frame[macro] = [{keyword: value}]
        elif values[0]:
            shared[macro] = [{keyword: values[0]}]
    return {"SharedFunctionalGroupsSequence": [shared], "PerFrameFunctionalGroupsSequence": frames}


def random_series(random):
    """The images of a series from which some were taken, and the number that lay between its first and last slice."""
    spacing = random.choice([0.625, 1, 3.3, 5])
    orientation = turned(random.uniform(-80, 80), random.uniform(-40, 40))
    along = (0, 0, 1) if random.random() < 0.2 and abs(orientation[5]) < 0.5 else None
    echoes = random.randint(1, 2)
    times = random.randint(1, 3)
    slices = random.randint(12, 20)
    grid = list(product(range(slices), range(1, echoes + 1), range(1, times + 1)))
    taken = random.sample(grid, random.randint(0, 2))
    if random.random() < 0.5:
        position = random.randrange(slices)
        taken += [cell for cell in grid if cell[0] == position]
    taken = set(taken[:2] if echoes * times == 1 else taken)
    left = [cell for cell in grid if cell not in taken]
    decimals = random.randint(2, 5)
    images = []
    for number, echo, time in left:
        volume = {"EchoTime": str(echo), "TemporalPositionIdentifier": str(time)}
        images += stack([number * spacing], orientation, along, decimals=decimals, **volume)
    random.shuffle(images)
    numbers = [number for number, _, _ in left]
    return images, sum(min(numbers) <= number <= max(numbers) for number, _, _ in taken)

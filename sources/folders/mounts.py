"""Which device each folder lies on, so that a mount that goes away is not taken for deleted files."""

import os
from pathlib import Path


class Devices:
    def __init__(self) -> None:
        self.by_folder: dict[str, int] = {}
        """Only of the folders that a listing starts from, and of the mounts in them."""
        self.mounts: set[str] = set()

    def note(self, folder: str, device: int, parent_device: int | None) -> None:
        """Records a folder unless it lies on its parent's device. That is None where a listing starts."""
        if device == parent_device:
            return
        self.by_folder[folder] = device
        if parent_device is not None or os.path.ismount(folder):
            self.mounts.add(folder)

    def is_in_place(self, folder: str) -> bool:
        """Whether a recorded folder is still there, on the same device."""
        try:
            return os.lstat(folder).st_dev == self.by_folder[folder]
        except OSError:
            return False

    def are_in_place_above(self, path: str) -> bool:
        """Whether all the recorded folders that the path lies in are still in place."""
        parents = map(str, Path(path).parents)
        return all(self.is_in_place(parent) for parent in parents if parent in self.by_folder)

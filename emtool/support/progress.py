"""The progress bar."""

from shutil import get_terminal_size

from tqdm import tqdm


def progress_bar(title: str, total: int) -> tqdm:
    """Make a bar that shows only on a terminal, and vanishes when it is closed."""
    layout = "{desc} {percentage:3.0f}%|{bar}| [{elapsed}<{remaining}]"
    # Sized here, because tqdm draws nothing on a terminal that reports no size.
    width = min(get_terminal_size().columns, 100) - 1
    return tqdm(
        desc=title, total=total, disable=None, leave=False, bar_format=layout, ncols=width, nrows=24
    )

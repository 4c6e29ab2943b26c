"""For a report's process to run in place of its own function."""

import time

from pwagp_service.pages.report import draw


def draw_when_told(workspace, version):
    folder = workspace.settings.data_dir
    with (folder / "drawing").open("a") as marker:
        marker.write("once")
    for _ in range(6000):
        if (folder / "go").exists():
            break
        time.sleep(0.01)
    return draw(workspace, version)

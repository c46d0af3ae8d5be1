"""Remakes the README's picture of the first screen: python -m benchmarks.app_screenshot"""

from pathlib import Path

from tests.app.helpers import Server, launch_chromium, new_page, open_at

TARGET = Path(__file__).parent.parent / "docs" / "images" / "explore.png"


def main() -> None:
    with Server() as server, launch_chromium() as browser:
        page = new_page(browser, device_scale_factor=1.5)
        open_at(page, server.url)
        page.locator(".explore[data-load]:not(.waiting)").wait_for()
        page.wait_for_timeout(1000)
        page.screenshot(path=TARGET)
    print(f"Wrote {TARGET}")


if __name__ == "__main__":
    main()

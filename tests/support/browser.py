"""Open a page in headless Chromium."""

import os
import shutil
import subprocess

from tests.support.checks import unavailable

FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


def chromium(page, *flags):
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if program is None:
        unavailable("Chromium was not found")
    # Chromium refuses to start as root with its sandbox on.
    as_root = ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [program, *FLAGS, *as_root, f"--user-data-dir={page.parent / 'profile'}", *flags]
    done = subprocess.run([*command, page.as_uri()], capture_output=True, timeout=120, check=True)
    return done.stdout.decode()

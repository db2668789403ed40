"""Print results as the Markdown tables that the manual quotes."""

import os
import platform
from importlib.metadata import version


def print_table(title, header, rows):
    print(f"\n## {title}\n")
    for cells in [header, ["---"] * len(header), *rows]:
        print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def print_machine():
    packages = ("numpy", "pandas", "statsmodels", "scikit-learn")
    versions = ", ".join(f"{name} {version(name)}" for name in packages)
    machine = f"{platform.machine()}, {os.cpu_count()} cores"
    print(f"{machine}, Python {platform.python_version()}, {versions}")

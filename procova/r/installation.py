"""Where R is, which release it is, and which rpy2 suits it. None of this needs rpy2."""

import os
import re
import shutil
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

Version = tuple[int, ...]

_REGISTRY_KEY = r"Software\R-core\R"
# From this release, rpy2-rinterface calls R_getVar, which R 4.5 added. Before it, it calls
# functions that R 4.6 took away. rpy2 3.6.7 is the first to require it.
_NEW_INTERFACE = (3, 6, 6)


def r_home() -> Path | None:
    """As `rpy2.situation.get_r_home`: R_HOME, then the R on the PATH, then Windows's registry."""
    home = os.environ.get("R_HOME") or _home_from_path() or _home_from_registry()
    return Path(home) if home else None


def _home_from_path() -> str | None:
    try:
        run = subprocess.run(["R", "RHOME"], capture_output=True, check=True, timeout=60)
    except (OSError, subprocess.SubprocessError):
        return None
    lines = os.fsdecode(run.stdout).splitlines()
    return next((line.strip() for line in lines if not line.startswith("WARNING")), None)


def _home_from_registry() -> str | None:
    """The newest R that the user installed, or else the newest for the whole machine."""
    if sys.platform == "win32":
        import winreg

        for hive in (winreg.HKEY_CURRENT_USER, winreg.HKEY_LOCAL_MACHINE):
            with suppress(OSError), winreg.OpenKeyEx(hive, _REGISTRY_KEY) as key:
                names = [winreg.EnumKey(key, i) for i in range(winreg.QueryInfoKey(key)[0])]
                with winreg.OpenKeyEx(key, max(names, key=as_version, default="")) as newest:
                    home = winreg.QueryValueEx(newest, "InstallPath")[0]
                return str(home or winreg.QueryValueEx(key, "InstallPath")[0])
    return None


def rscript() -> str | None:
    """The Rscript of that R. Only if there is no such R is the PATH's taken."""
    home = r_home()
    if home is None:
        return shutil.which("Rscript")
    programs = (home / "bin" / name for name in ("Rscript", "Rscript.exe", "x64/Rscript.exe"))
    return next((str(program) for program in programs if program.is_file()), None)


def r_version(home: Path) -> Version:
    """Read without starting R. It is empty if the folder holds no R."""
    with suppress(OSError):
        description = (home / "library" / "base" / "DESCRIPTION").read_text(errors="replace")
        return as_version(description.partition("Version:")[2].strip())
    return ()


def as_version(text: str) -> Version:
    digits = re.match(r"\d+(\.\d+)*", text)
    return tuple(map(int, digits[0].split("."))) if digits else ()


def extra_for(r: Version) -> str:
    return "r-new" if r >= (4, 5) else "r"


def can_start(rinterface: Version, r: Version) -> bool:
    return r >= (4, 5) if rinterface >= _NEW_INTERFACE else r < (4, 6)

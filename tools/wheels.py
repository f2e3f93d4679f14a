"""Checks that each system and Python can install the plugin from wheels alone.

    python tools/wheels.py [--download] [--system NAME] [--python VERSION]

It prints the table of docs/install.md, and fails if an install that should work does not.
`pip download --platform` reads requirements such as "pywin32 on Windows" for the machine that it
runs on. So uv resolves for the target, and with --download pip then fetches just those wheels.
"""

import argparse
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path
from typing import NamedTuple

PYPROJECT = Path(__file__).parent.parent / "pyproject.toml"
EXTRAS = ("", "qt", "formats", "cuda12", "cuda13")


class System(NamedTuple):
    title: str
    target: str
    """Its name in uv."""
    tags: list[str]
    """Its names in pip."""


def _linux(title: str, machine: str, glibc: int) -> System:
    tags = [f"manylinux_2_{n}_{machine}" for n in range(glibc, 16, -1)]
    older = [f"manylinux{n}_{machine}" for n in (2014, 2010, 1)]
    return System(title, f"{machine}-manylinux_2_{glibc}", tags + older)


SYSTEMS = {
    "windows": System("Windows, x86-64", "x86_64-pc-windows-msvc", ["win_amd64"]),
    "mac-arm": System("macOS 13, Apple silicon", "aarch64-apple-darwin", ["macosx_13_0_arm64"]),
    "mac-intel": System("macOS 13, Intel", "x86_64-apple-darwin", ["macosx_13_0_x86_64"]),
    "linux": _linux("Linux, x86-64, glibc 2.28", "x86_64", 28),
    "linux-arm": _linux("Linux, arm64, glibc 2.39", "aarch64", 39),
}


def is_supported(system: str, python: str, extra: str) -> bool:
    """There is no CUDA for Macs, and no Numba for Python 3.14 on those with Intel's processors."""
    if (system, python) == ("mac-intel", "3.14"):
        return False
    return not (system.startswith("mac") and extra.startswith("cuda"))


def pythons() -> list[str]:
    classifiers = tomllib.loads(PYPROJECT.read_text("utf-8"))["project"]["classifiers"]
    return [name.split()[-1] for name in classifiers if "Python :: 3." in name]


def run(*words: str) -> list[str] | None:
    """The lines that a Python module prints. If it fails, it is quoted, and this gives None."""
    done = subprocess.run([sys.executable, "-m", *words], capture_output=True, text=True)
    if done.returncode:
        print(*words, "\n", done.stderr[-1500:], file=sys.stderr)
        return None
    return done.stdout.split()


def resolve(system: System, python: str, extra: str) -> list[str] | None:
    """Each package as name==version."""
    words = ["uv", "pip", "compile", str(PYPROJECT), "--only-binary", ":all:"]
    words += ["--python-platform", system.target, "--python-version", python]
    return run(*words, "--no-header", "--no-annotate", *(["--extra", extra] if extra else []))


def download(system: System, python: str, pins: set[str]) -> bool:
    with tempfile.TemporaryDirectory() as folder:
        words = ["pip", "download", "--only-binary", ":all:", "--no-deps", "--dest", folder]
        words += ["--python-version", python, *(f"--platform={tag}" for tag in system.tags)]
        return run(*words, *sorted(pins)) is not None


def failures(name: str, python: str, fetch: bool) -> list[str]:
    """The supported extras that cannot be installed."""
    failed, fetched = [], set[str]()
    for extra in (extra for extra in EXTRAS if is_supported(name, python, extra)):
        pins = resolve(SYSTEMS[name], python, extra)
        new = set(pins or ()) - fetched
        if pins is None or (fetch and new and not download(SYSTEMS[name], python, new)):
            failed.append(extra)
        else:
            fetched |= new
    return failed


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--download", action="store_true", help="fetch the wheels: many GB")
    parser.add_argument("--system", action="append", choices=SYSTEMS)
    parser.add_argument("--python", action="append", choices=pythons())
    given = parser.parse_args()
    versions = given.python or pythons()
    print("| System |", " | ".join(f"Python {python}" for python in versions), "|")
    print("|---" * (1 + len(versions)) + "|")
    faults = 0
    for name in given.system or SYSTEMS:
        cells = []
        for python in versions:
            failed = failures(name, python, given.download)
            faults += len(failed)
            good = [e for e in EXTRAS if is_supported(name, python, e) and e not in failed]
            cells.append(", ".join(extra or "plain" for extra in good) or "none")
        print(f"| {SYSTEMS[name].title} |", " | ".join(cells), "|", flush=True)
    sys.exit(bool(faults))


if __name__ == "__main__":
    main()

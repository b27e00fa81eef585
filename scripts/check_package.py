"""Runs mypy and import-linter on the five source folders, linked into the one package they install as."""

import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path
from shutil import copytree, ignore_patterns, rmtree

ROOT = Path(__file__).resolve().parent.parent
TREE = ROOT / "build" / "linked"
PROJECT = ROOT / "pyproject.toml"


def main():
    layout = tomllib.loads(PROJECT.read_text())["tool"]["setuptools"]
    rmtree(TREE, ignore_errors=True)
    for package, folder in layout["package-dir"].items():
        target = TREE.joinpath(*package.split("."))
        copytree(ROOT / folder, target, ignore=ignore_patterns("__pycache__"), copy_function=os.symlink)
    found = {".".join(path.parent.relative_to(TREE).parts) for path in TREE.rglob("*.py")}
    if difference := found ^ set(layout["packages"]):
        sys.exit(f"tool.setuptools.packages in pyproject.toml is wrong about: {', '.join(sorted(difference))}")

    tools = Path(sys.executable).parent
    mypy = [tools / "mypy", "--config-file", PROJECT, "--cache-dir", ROOT / ".mypy_cache", "-p", "fxmodem"]
    typed = subprocess.run(mypy, cwd=TREE, stdout=subprocess.PIPE, text=True)
    print(typed.stdout, end="")
    # mypy reports success even when it has seen only part of the package.
    sources = len(list(TREE.rglob("*.py")))
    if typed.returncode or not re.search(rf"\b{sources} source files", typed.stdout):
        sys.exit(f"mypy must pass on all {sources} source files")
    sys.exit(subprocess.run([tools / "lint-imports", PROJECT, "--no-cache"], cwd=TREE).returncode)


if __name__ == "__main__":
    main()

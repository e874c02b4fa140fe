"""Print constraints for pip that hold each of smp's dependencies to the oldest version that it allows."""

import sys
import tomllib
from pathlib import Path

TOOLS = {"all", "test", "docs", "dev"}  # extras that only gather others, or are for working on smp
# Later versions of these warn of how the oldest Matplotlib calls them.
CONTEMPORARIES = ["pyparsing<3.3", "pillow<11.3"]


def main():
    text = (Path(__file__).resolve().parents[1] / "pyproject.toml").read_text(encoding="utf-8")
    project = tomllib.loads(text)["project"]
    requirements = set(project["dependencies"])
    for extra, listed in project["optional-dependencies"].items():
        if extra not in TOOLS:
            requirements.update(listed)
    for requirement in sorted(requirements):
        if ">=" not in requirement:
            sys.exit(f"{requirement} has no oldest version in pyproject.toml")
        print(requirement.replace(">=", "=="))
    print(*CONTEMPORARIES, sep="\n")


if __name__ == "__main__":
    main()

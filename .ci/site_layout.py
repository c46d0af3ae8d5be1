"""MkDocs hooks that lay out the pages and the source for the manual's build."""

import shutil
import tomllib
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.plugins import event_priority
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parents[1]
PAGES_OUTSIDE_DOCS = ["README.md", "assets/published/README.md"]


@event_priority(100)  # before mkdocstrings looks for the copy
def on_config(config: MkDocsConfig) -> None:
    """Copy the source as it is installed, since mkdocstrings cannot follow pyproject.toml's package-dir."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    copy = ROOT / "build" / "api"
    shutil.rmtree(copy, ignore_errors=True)
    for package, folder in project["tool"]["setuptools"]["package-dir"].items():
        target = copy.joinpath(*package.split("."))
        shutil.copytree(ROOT / folder, target, ignore=shutil.ignore_patterns("__pycache__"))


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Give each page its path in the repository, so that a link to a page outside docs/ works in the site too."""
    theme = [file for file in files if file.src_dir != config.docs_dir]
    docs = [f"docs/{file.src_uri}" for file in files if file.src_dir == config.docs_dir]
    pages = [
        File(path, str(ROOT), config.site_dir, config.use_directory_urls)
        for path in PAGES_OUTSIDE_DOCS + docs
    ]
    return Files(theme + pages)

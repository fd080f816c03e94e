"""Build the manual's site into build/site. Any warning, such as a broken link, is a failure.

The pages of docs/ are plain Markdown. This copies them to build/manual, adds the generated pages,
and has Zensical build that copy.
"""

import shutil
import subprocess
import sys
from pathlib import Path

import leaderboard
import reference
import repository
import yaml

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[1]
COPY = ROOT / "build" / "manual"


def copy_source(target):
    """A copy of the package for mkdocstrings, which reads the source without importing it."""
    skipped = shutil.ignore_patterns("__pycache__", "published")
    shutil.copytree(ROOT / "src" / "type_mating", target / "type_mating", ignore=skipped)
    for path in target.rglob("*.py"):  # Google's style has both, but only the plural shows as code
        path.write_bytes(path.read_bytes().replace(b"    Example:\n", b"    Examples:\n"))


def main():
    for folder in (COPY, COPY.with_name("site")):
        shutil.rmtree(folder, ignore_errors=True)
    shutil.copytree(ROOT / "docs", COPY / "docs", ignore=shutil.ignore_patterns("site"))
    shutil.copy(HERE / "style.css", COPY / "docs")
    copy_source(COPY / "source")

    settings = yaml.safe_load((HERE / "zensical.yml").read_text("utf-8"))
    for page in (ROOT / "docs").glob("*.md"):
        if repr(page.name) not in str(settings["nav"]):
            sys.exit(f"Add {page.name} to the nav in docs/site/zensical.yml.")
    pages = repository.linked_pages(ROOT)
    pages["leaderboard.md"] = leaderboard.page(ROOT / "runs" / "leaderboard")
    section = next(entry["Reference"] for entry in settings["nav"] if "Reference" in entry)
    for name, title, text in reference.pages(COPY / "source"):
        section.append({title: f"reference/{name}.md"})
        pages[f"reference/{name}.md"] = f"# {title}\n\n{text}\n"
    for name, text in pages.items():
        (COPY / "docs" / name).parent.mkdir(parents=True, exist_ok=True)
        (COPY / "docs" / name).write_text(text, "utf-8")
    (COPY / "mkdocs.yml").write_text(yaml.safe_dump(settings, sort_keys=False), "utf-8")

    if subprocess.call([sys.executable, "-m", "zensical", "build", "--strict"], cwd=COPY):
        sys.exit(1)
    (COPY / "site").rename(COPY.with_name("site"))
    print("To read it, with search: python -m http.server --bind 127.0.0.1 --directory build/site")


if __name__ == "__main__":
    main()

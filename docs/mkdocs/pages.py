"""MkDocs hook: the README is the home page, and every page finds a place in the navigation."""

import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.plugins import event_priority
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

PROJECT = Path(__file__).resolve().parents[2]
LINK = re.compile(r"(?<!!)\[([^\]]+)\]\(([^)#:]+)(#[^)]*)?\)")

# Pages in reading order. One that is not named here is listed under HOW_TO.
HOW_TO = "How to"
SECTIONS = {
    "Start": "index install tutorial gallery",
    HOW_TO: "",
    "Reference": "reference/commands scenario results reference/api",
    "Background": "method validation papers performance benchmarks architecture",
}


@event_priority(-100)  # after the other hooks have added their pages
def on_files(files: Files, config: MkDocsConfig) -> Files:
    readme = (PROJECT / "README.md").read_text(encoding="utf-8")
    home = LINK.sub(lambda link: _within_site(link, PROJECT), readme).replace("](docs/", "](")
    files.append(File.generated(config, "index.md", content=home))

    pages = sorted(page.src_uri.removesuffix(".md") for page in files.documentation_pages())
    sections = {title: [name for name in names.split() if name in pages] for title, names in SECTIONS.items()}
    sections[HOW_TO] += [name for name in pages if not any(name in named for named in sections.values())]
    config.nav = [{title: [f"{name}.md" for name in names]} for title, names in sections.items() if names]
    return files


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    folder = (PROJECT / "docs" / page.file.src_uri).parent
    return LINK.sub(lambda link: _within_site(link, folder), markdown)


def _within_site(link: re.Match[str], folder: Path) -> str:
    """A link to a source file works in the repository only, so the site keeps just its words."""
    target = (folder / link[2]).resolve()
    is_page = target.is_relative_to(PROJECT / "docs") and not target.is_dir()
    return link[1] if target.exists() and not is_page else link[0]

"""A MkDocs hook that lays the site out as the repository is, so that one set of links works in both."""

from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parents[1]
PAGES = [
    "*.md",
    "docs/**/*.*",
    "models/**/*.md",
    "models/**/*.toml",
    "models/**/*.py",
    "models/**/*.png",
    "case_studies/*.*",
    "bayes_sfa/data/bundled/README.md",
]


def on_files(files: Files, config: MkDocsConfig) -> Files:
    theme = [file for file in files if file.src_dir != config.docs_dir]
    paths = [path.relative_to(ROOT).as_posix() for pattern in PAGES for path in sorted(ROOT.glob(pattern))]
    return Files([*theme, *(File(path, str(ROOT), config.site_dir, False) for path in paths)])

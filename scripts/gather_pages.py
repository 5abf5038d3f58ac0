"""Copy the site's pages to build/pages, laid out as in the repository, so that links work in both."""

import shutil
from pathlib import Path

ROOT = Path(__file__).parents[1]
FOLDER = ROOT / "build" / "pages"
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

if __name__ == "__main__":
    shutil.rmtree(FOLDER, ignore_errors=True)
    for path in (path for pattern in PAGES for path in ROOT.glob(pattern)):
        copy = FOLDER / path.relative_to(ROOT)
        copy.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(path, copy)
